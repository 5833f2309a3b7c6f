// The nodes sorted by the lag between two stations.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/large_vector.hpp"
#include "semblance/loops.hpp"

namespace volcseis {

// Windows of one lag that start at most `span` samples after the earliest. No span exceeds the
// window, so all of them contain the samples from first + span to first + window: the core.
struct Run {
  std::array<std::uint32_t, 2> first;  // the earliest delay at each of the two stations
  std::uint32_t span;
  std::uint32_t begin;  // its lookups
  std::uint32_t end;
};

constexpr std::size_t kLongestSpan = 1024;

struct PairPlan {
  std::vector<Run> runs;
  LargeVector<Lookup> lookups;

  // Sorts by counting, given each node's delay at the two stations.
  void build(std::span<const std::int32_t> a, std::span<const std::int32_t> b, std::size_t window);
};

}  // namespace volcseis
