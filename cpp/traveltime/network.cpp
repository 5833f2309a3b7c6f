#include "traveltime/network.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

namespace volcseis {

Network::Network(const VelocityModel& model, std::array<Quantity, 2> quantities, Use use,
                 std::span<const Point> stations, const Volume& volume, const Context& context) {
  if (stations.empty()) throw std::invalid_argument("a network needs a station");
  TableRequest request{{}, quantities, use};
  for (std::size_t i = 0; i < stations.size(); ++i) {
    request.receivers.push_back({stations[i], volume.low(), volume.high()});
    queries_.push_back({i, {0, 0}, {i, stations.size() + i}});
  }
  times_ = model.tabulate(std::move(request), context);
}

void Network::moveouts(std::span<const Point> sources, double rate, std::span<std::int32_t> samples,
                       const Context& context) const {
  const std::size_t count = stations();
  context.parallel_ranges(sources.size(), 1024, [&](std::size_t begin, std::size_t end) {
    std::vector<double> seconds(count);
    for (std::size_t source = begin; source < end; ++source) {
      context.check();
      evaluate(sources[source], seconds, {});
      const double earliest = std::ranges::min(seconds);
      for (std::size_t i = 0; i < count; ++i) {
        const double delay = (seconds[i] - earliest) * rate + 0.5;
        if (!(delay >= 0 && delay < std::numeric_limits<std::int32_t>::max())) {
          throw std::invalid_argument("a delay does not fit in 32 bits");
        }
        samples[source * count + i] = static_cast<std::int32_t>(delay);
      }
    }
  });
}

}  // namespace volcseis
