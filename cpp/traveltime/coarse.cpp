#include "traveltime/coarse.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "traveltime/rays.hpp"

namespace volcseis {
namespace {

constexpr double kHighestKm = -60;
constexpr double kLimitKm = 5000;

double column_distance(std::size_t column) {
  const double within = static_cast<double>(column % kColumnsPerOctave) / kColumnsPerOctave;
  return std::ldexp(1 + within, static_cast<int>(column / kColumnsPerOctave)) - 1;
}

std::vector<double> row_depths(std::span<const Receiver> receivers, double top, double bottom) {
  std::vector<double> depths{kHighestKm};
  while (depths.back() <= bottom) {
    depths.push_back(depths.back() + std::max(0.125, (depths.back() + 2) / 32));
  }
  const double deepest = depths.back();
  for (const Receiver& receiver : receivers) {
    for (const Layer& layer : receiver.profile->layers()) {
      if (layer.top > kHighestKm && layer.top < deepest) depths.push_back(layer.top);
    }
  }
  std::ranges::sort(depths);
  depths.erase(std::ranges::unique(depths).begin(), depths.end());
  depths.erase(depths.begin(), std::ranges::upper_bound(depths, top) - 1);
  return depths;
}

}  // namespace

CoarseTimes::CoarseTimes(std::span<const Receiver> receivers, double top, double bottom,
                         const Context& context)
    : tables_(receivers.size()) {
  const auto near = [](const Receiver& at) {
    return at.farthest <= kLimitKm && std::abs(at.depth) <= kLimitKm;
  };
  if (!(top >= kHighestKm && top <= bottom && bottom <= kLimitKm) ||
      !std::ranges::all_of(receivers, near)) {
    throw std::invalid_argument("the volume or a station is too far away for a flat earth");
  }
  depths_ = row_depths(receivers, top, bottom);
  context.parallel_for(receivers.size(), [&](std::size_t index, std::size_t /*worker*/) {
    const Receiver& receiver = receivers[index];
    std::size_t columns = 2;
    while (column_distance(columns - 2) < receiver.farthest) ++columns;
    std::vector<float>& table = tables_[index];
    table.reserve(columns * depths_.size());
    RayFan fan;
    for (const double depth : depths_) {
      context.check();
      fan.aim(*receiver.profile, depth, receiver.depth);
      for (std::size_t column = 0; column < columns; ++column) {
        const double distance = std::max(column_distance(column), 1e-6);
        const double down = depth - receiver.depth;
        const double length = std::sqrt(distance * distance + down * down);
        table.push_back(static_cast<float>(fan.trace(distance).time / length));
      }
    }
  });
}

SlownessTable CoarseTimes::table(std::size_t receiver) const {
  return {tables_[receiver].data(), static_cast<int>(tables_[receiver].size() / depths_.size())};
}

void CoarseTimes::place(double east, double north, double depth, std::size_t lane,
                        Sources& sources) const {
  std::size_t row = 0;
  for (std::size_t count = depths_.size() - 1; count > 1; count -= count / 2) {
    row += depths_[row + count / 2] <= depth ? count / 2 : 0;
  }
  sources.east.lane[lane] = static_cast<float>(east);
  sources.north.lane[lane] = static_cast<float>(north);
  sources.depth.lane[lane] = static_cast<float>(depth);
  sources.row[lane] = static_cast<int>(row);
  sources.below_row.lane[lane] =
      static_cast<float>((depth - depths_[row]) / (depths_[row + 1] - depths_[row]));
}

}  // namespace volcseis
