// Semblance at every node, sixteen windows at a time.
//
// `stack` follows the definition, at a cost of nodes x stations x window. `pairs` uses the fact
// that the energy of a sum is the sum of the energies plus twice the sum of the pairs' products.
// One sliding sum of a pair's product serves every node with that lag, which brings the cost to
// pairs x (lags x window + nodes). Both are exact.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/context.hpp"
#include "runtime/lanes.hpp"
#include "runtime/large_vector.hpp"
#include "search/grid.hpp"
#include "semblance/delays.hpp"
#include "semblance/loops.hpp"
#include "semblance/pair_plan.hpp"
#include "semblance/stage.hpp"

namespace volcseis {

enum class Route : std::uint8_t { automatic, stack, pairs };

class Scanner {
 public:
  // Pair plans are kept up to `plan_bytes`; the rest are sorted again for every scan.
  Scanner(Delays delays, std::size_t window, Route route, std::size_t plan_bytes,
          const Context& context);
  Scanner(const Scanner&) = delete;
  Scanner& operator=(const Scanner&) = delete;

  [[nodiscard]] Route route() const { return route_; }
  [[nodiscard]] std::size_t nodes() const { return delays_.nodes(); }

  // Scans up to kLanes windows from `first` on, and keeps their fields until the next scan.
  void scan(const Segments& segments, std::size_t first, const Context& context);
  [[nodiscard]] std::size_t windows() const { return stage_.windows(); }
  [[nodiscard]] Field field(std::size_t lane) const;

  // The best node of every window. Of equal nodes, it is the first.
  void peaks(const Segments& segments, std::span<float> values, std::span<std::int64_t> nodes,
             const Context& context);

 private:
  using Pair = std::array<std::size_t, 2>;

  void scan_by_stacking(const Context& context);
  void scan_by_pairs(const Context& context);
  void sum_energies(const Context& context);
  void add_pair(const Pair& pair, const PairPlan& plan, const Context& context);
  void build_plans(std::size_t first, std::span<PairPlan> plans, const Context& context) const;
  void sum_cores(const Pair& pair, std::span<const Run> runs, Lanes* cores,
                 const Context& context) const;
  void slide(const Pair& pair, const Run& run, const Lanes& core, Lanes* table) const;

  const SemblanceLoops* loops_;
  Delays delays_;
  std::size_t window_;
  Route route_;
  Stage stage_;
  std::vector<Pair> pairs_;
  std::vector<std::vector<std::int32_t>> columns_;  // the delays of each station
  std::vector<PairPlan> kept_plans_;
  std::vector<PairPlan> temporary_plans_;
  std::vector<std::vector<Lanes>> tables_;  // one for each thread
  std::vector<std::vector<Lanes>> energies_;
  LargeVector<Lanes> field_;
  LargeVector<Lanes> subtotal_;
  std::vector<Lanes> tile_maxima_;
};

}  // namespace volcseis
