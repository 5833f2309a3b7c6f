// The delays of a scan, in samples.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <stdexcept>
#include <vector>

namespace volcseis {

// A copy of the caller's delays, each counted from its station's least.
class Delays {
 public:
  // `samples` is (nodes, stations).
  Delays(std::span<const std::int32_t> samples, std::size_t stations)
      : by_node_(samples.begin(), samples.end()),
        least_(stations, std::numeric_limits<std::int32_t>::max()),
        spread_(stations, 0) {
    if (samples.empty() || stations == 0 || std::ranges::min(by_node_) < 0 ||
        samples.size() / stations > std::numeric_limits<std::int32_t>::max()) {
      throw std::invalid_argument("a scan needs nodes and stations, and no negative delay");
    }
    for (std::size_t at = 0; at < by_node_.size(); at += stations) {
      for (std::size_t i = 0; i < stations; ++i) least_[i] = std::min(least_[i], by_node_[at + i]);
    }
    for (std::size_t at = 0; at < by_node_.size(); at += stations) {
      for (std::size_t i = 0; i < stations; ++i) {
        by_node_[at + i] -= least_[i];
        spread_[i] = std::max(spread_[i], by_node_[at + i]);
      }
    }
  }

  [[nodiscard]] std::size_t stations() const { return least_.size(); }
  [[nodiscard]] std::size_t nodes() const { return by_node_.size() / stations(); }

  [[nodiscard]] const std::int32_t* of_node(std::size_t node) const {
    return &by_node_[node * stations()];
  }
  [[nodiscard]] std::size_t least(std::size_t station) const {
    return static_cast<std::size_t>(least_[station]);
  }
  // The largest delay less the least.
  [[nodiscard]] std::size_t spread(std::size_t station) const {
    return static_cast<std::size_t>(spread_[station]);
  }

 private:
  std::vector<std::int32_t> by_node_;
  std::vector<std::int32_t> least_;
  std::vector<std::int32_t> spread_;
};

}  // namespace volcseis
