#include "search/volume.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace volcseis {

Volume::Volume(const Point& low, const Point& high, std::span<const double> ground,
               std::size_t columns, std::size_t rows)
    : low_(low),
      high_(high),
      ground_(ground.begin(), ground.end()),
      columns_(columns),
      rows_(rows) {
  for (std::size_t axis = 0; axis < 3; ++axis) {
    if (!std::isfinite(high[axis] - low[axis]) || high[axis] < low[axis]) {
      throw std::invalid_argument("a volume needs finite bounds, low before high");
    }
  }
  if (!ground.empty() && (columns < 2 || rows < 2 || ground.size() != columns * rows ||
                          high[0] == low[0] || high[1] == low[1])) {
    throw std::invalid_argument("the ground needs at least 2 x 2 values over an area");
  }
}

Volume::Ceiling Volume::ceiling(double east, double north) const {
  const Ceiling lid{low_[2], {0, 0}};
  if (ground_.empty() || std::isnan(east + north)) return lid;
  const double width = (high_[0] - low_[0]) / static_cast<double>(columns_ - 1);
  const double height = (high_[1] - low_[1]) / static_cast<double>(rows_ - 1);
  double x = (std::clamp(east, low_[0], high_[0]) - low_[0]) / width;
  double y = (std::clamp(north, low_[1], high_[1]) - low_[1]) / height;
  const std::size_t column = std::min(static_cast<std::size_t>(x), columns_ - 2);
  const std::size_t row = std::min(static_cast<std::size_t>(y), rows_ - 2);
  x -= static_cast<double>(column);
  y -= static_cast<double>(row);
  const double* west = &ground_[column * rows_ + row];
  const double* next = west + rows_;
  const double near = std::lerp(west[0], west[1], y);
  const double far = std::lerp(next[0], next[1], y);
  const double depth = std::lerp(near, far, x);
  if (depth <= low_[2]) return lid;
  return {depth,
          {(far - near) / width, std::lerp(west[1] - west[0], next[1] - next[0], x) / height}};
}

bool Volume::confine(Point& point) const {
  for (std::size_t axis = 0; axis < 3; ++axis) {
    point[axis] = std::clamp(point[axis], low_[axis], high_[axis]);
  }
  point[2] = std::max(point[2], ceiling(point[0], point[1]).depth);
  return point[2] <= high_[2];
}

}  // namespace volcseis
