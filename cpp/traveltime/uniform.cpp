#include "traveltime/uniform.hpp"

#include <algorithm>
#include <cmath>

namespace volcseis {

void UniformTimes::evaluate(std::span<const Query> queries, const Point& source,
                            std::span<double> seconds, std::span<Point> gradients) const {
  const std::span<const Receiver> stations = receivers();
  for (const Query& query : queries) {
    const Point offset = minus(source, stations[query.receiver].position);
    const double length = norm(offset);
    const auto write = [&](std::size_t row, double speed) {
      if (row >= seconds.size()) return;
      seconds[row] = length / speed;
      if (!gradients.empty()) gradients[row] = times(length > 0 ? 1 / (speed * length) : 0, offset);
    };
    write(query.row[0], divisors_[0]);
    write(query.row[1], divisors_[1]);
  }
}

// With the number of lanes a constant, the compiler turns the inner loops into vector code.
template <std::size_t lanes>
void UniformTimes::fill(std::span<const Query> queries, std::span<const Point> sources,
                        Lanes* rows) const {
  std::array<Lanes, 3> axes;
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    const Point& source = sources[std::min(lane, sources.size() - 1)];
    for (std::size_t i = 0; i < 3; ++i) axes[i].lane[lane] = static_cast<float>(source[i]);
  }
  const std::array per_km{static_cast<float>(1 / divisors_[0]),
                          static_cast<float>(1 / divisors_[1])};
  for (const Query query : queries) {
    const Point at = receivers()[query.receiver].position;
    Lanes length;
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      const float east = axes[0].lane[lane] - static_cast<float>(at[0]);
      const float north = axes[1].lane[lane] - static_cast<float>(at[1]);
      const float down = axes[2].lane[lane] - static_cast<float>(at[2]);
      length.lane[lane] = std::sqrt(east * east + north * north + down * down);
    }
    for (std::size_t k = 0; k < 2; ++k) {
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        rows[query.row[k]].lane[lane] = query.observed[k] - per_km[k] * length.lane[lane];
      }
    }
  }
}

void UniformTimes::residuals(std::span<const Query> queries, std::span<const Point> sources,
                             Lanes* rows) const {
  if (lanes_for(sources.size()) == kLanes) {
    fill<kLanes>(queries, sources, rows);
  } else {
    fill<kLanes / 2>(queries, sources, rows);
  }
}

}  // namespace volcseis
