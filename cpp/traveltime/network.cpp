#include "traveltime/network.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <stdexcept>
#include <utility>

namespace volcseis {

TravelTimes::TravelTimes(Profile profile, std::span<const Point> stations, const Volume& volume,
                         const Context& context)
    : profile_(std::move(profile)), stations_(stations.begin(), stations.end()) {
  if (stations_.empty()) throw std::invalid_argument("a network needs a station");
  if (profile_.uniform()) return;
  const Point& low = volume.low();
  const Point& high = volume.high();
  for (const Point& at : stations_) {
    const double nearest = std::hypot(at[0] - std::clamp(at[0], low[0], high[0]),
                                      at[1] - std::clamp(at[1], low[1], high[1]));
    const double farthest = std::hypot(std::max(at[0] - low[0], high[0] - at[0]),
                                       std::max(at[1] - low[1], high[1] - at[1]));
    tables_.emplace_back(profile_, at[2], nearest, farthest, low[2], high[2], context);
  }
}

Arrival TravelTimes::arrival(std::size_t station, const Point& source) const {
  const Point& at = stations_[station];
  const double east = source[0] - at[0];
  const double north = source[1] - at[1];
  if (profile_.uniform()) {
    const double speed = profile_.layers()[0].top_speed;
    const double down = source[2] - at[2];
    const double length = std::sqrt(east * east + north * north + down * down);
    const double scale = length > 0 ? 1 / (speed * length) : 0;
    return {length / speed, {east * scale, north * scale, down * scale}};
  }
  const double distance = std::sqrt(east * east + north * north);
  const std::optional<TimeSample> found = tables_[station].lookup(distance, source[2]);
  const TimeSample sample = found ? *found : trace_sample(profile_, at[2], distance, source[2]);
  const double scale = distance > 0 ? sample.per_distance / distance : 0;
  return {sample.time, {east * scale, north * scale, sample.per_depth}};
}

void TravelTimes::moveouts(std::span<const Point> sources, double rate,
                           std::span<std::int32_t> samples, const Context& context) const {
  context.parallel_ranges(sources.size(), 1024, [&](std::size_t begin, std::size_t end) {
    std::vector<double> times(stations());
    for (std::size_t source = begin; source < end; ++source) {
      context.check();
      for (std::size_t i = 0; i < stations(); ++i) times[i] = arrival(i, sources[source]).time;
      const double earliest = std::ranges::min(times);
      for (std::size_t i = 0; i < stations(); ++i) {
        const double delay = (times[i] - earliest) * rate + 0.5;
        if (!(delay >= 0 && delay < std::numeric_limits<std::int32_t>::max())) {
          throw std::invalid_argument("a delay does not fit in 32 bits");
        }
        samples[source * stations() + i] = static_cast<std::int32_t>(delay);
      }
    }
  });
}

}  // namespace volcseis
