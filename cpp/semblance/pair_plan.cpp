#include "semblance/pair_plan.hpp"

#include <algorithm>
#include <bit>
#include <limits>

namespace volcseis {

void PairPlan::build(std::span<const std::int32_t> a, std::span<const std::int32_t> b,
                     std::size_t window) {
  std::int32_t least_lag = std::numeric_limits<std::int32_t>::max();
  std::int32_t most_lag = std::numeric_limits<std::int32_t>::min();
  std::int32_t latest = 0;
  for (std::size_t node = 0; node < a.size(); ++node) {
    least_lag = std::min(least_lag, b[node] - a[node]);
    most_lag = std::max(most_lag, b[node] - a[node]);
    latest = std::max(latest, a[node]);
  }
  // Each lag's delays are cut into pieces no longer than a span, if they need cutting at all.
  const std::size_t longest = std::min(window, kLongestSpan);
  const std::size_t shift = static_cast<std::size_t>(latest) <= longest
                                ? 31
                                : static_cast<std::size_t>(std::bit_width(longest)) - 1;
  const std::size_t pieces = (static_cast<std::size_t>(latest) >> shift) + 1;
  const auto key = [&](std::size_t node) {
    return static_cast<std::size_t>(std::int64_t{b[node]} - a[node] - least_lag) * pieces +
           (static_cast<std::size_t>(a[node]) >> shift);
  };

  struct Bucket {
    std::int32_t earliest = std::numeric_limits<std::int32_t>::max();
    std::int32_t latest = 0;
    std::uint32_t count = 0;
    std::uint32_t next = 0;
  };
  std::vector<Bucket> buckets(static_cast<std::size_t>(std::int64_t{most_lag} - least_lag + 1) *
                              pieces);
  for (std::size_t node = 0; node < a.size(); ++node) {
    Bucket& bucket = buckets[key(node)];
    bucket.earliest = std::min(bucket.earliest, a[node]);
    bucket.latest = std::max(bucket.latest, a[node]);
    ++bucket.count;
  }
  runs.clear();
  std::uint32_t filled = 0;
  for (std::size_t index = 0; index < buckets.size(); ++index) {
    Bucket& bucket = buckets[index];
    if (bucket.count == 0) continue;
    const std::int64_t lag = least_lag + static_cast<std::int64_t>(index / pieces);
    bucket.next = filled;
    filled += bucket.count;
    runs.push_back({{static_cast<std::uint32_t>(bucket.earliest),
                     static_cast<std::uint32_t>(bucket.earliest + lag)},
                    static_cast<std::uint32_t>(bucket.latest - bucket.earliest),
                    bucket.next,
                    filled});
  }
  lookups.resize(a.size());
  for (std::size_t node = 0; node < a.size(); ++node) {
    Bucket& bucket = buckets[key(node)];
    lookups[bucket.next++] = {static_cast<std::uint32_t>(node),
                              static_cast<std::uint32_t>(a[node] - bucket.earliest)};
  }
}

}  // namespace volcseis
