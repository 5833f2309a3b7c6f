#include "semblance/scanner.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>
#include <utility>

#include "runtime/cpu.hpp"

namespace volcseis {
namespace {

constexpr std::size_t kRunsPerTask = 16;
constexpr std::size_t kNodesPerTask = 64 * Field::kTile;
// Sums over more pairs than this are taken in two levels, to keep rounding under 1e-5.
constexpr std::size_t kPairsPerSubtotal = 128;

// Estimates the cost of both routes, in vector loads for a full set of windows. It ignores the
// count of windows, the threads and the CPU, so that a window gets the same route, and the same
// value, in any batch.
Route cheaper_route(const Delays& delays, std::size_t window) {
  const auto nodes = static_cast<double>(delays.nodes());
  const auto length = static_cast<double>(window);
  const double stacking = nodes * (static_cast<double>(delays.stations()) * (length + 16) + 200);
  const std::size_t stride = delays.nodes() / 499 + 1;
  double pairing = 0;
  for (std::size_t a = 0; a < delays.stations() && pairing < stacking; ++a) {
    const auto spread = static_cast<double>(delays.spread(a));
    const double pieces = 1 + spread / static_cast<double>(std::min(window, kLongestSpan));
    pairing += pieces * length + 16 * spread + 2 * nodes;
    for (std::size_t b = a + 1; b < delays.stations(); ++b) {
      std::int32_t least = std::numeric_limits<std::int32_t>::max();
      std::int32_t most = std::numeric_limits<std::int32_t>::min();
      for (std::size_t node = 0; node < delays.nodes(); node += stride) {
        least = std::min(least, delays.of_node(node)[b] - delays.of_node(node)[a]);
        most = std::max(most, delays.of_node(node)[b] - delays.of_node(node)[a]);
      }
      // The sample may have missed a wild delay, which would make the counting sort enormous.
      const double buckets = pieces * (spread + static_cast<double>(delays.spread(b)) + 1);
      if (buckets > 1e7) return Route::stack;
      const double runs = std::min(nodes, pieces * (static_cast<double>(most) - least + 1));
      pairing += runs * (length + 2 * spread / pieces + 300) + 10 * nodes + 3000;
    }
  }
  return pairing < stacking ? Route::pairs : Route::stack;
}

void add_lanes(std::span<const Lanes> terms, std::span<Lanes> sums, const Context& context) {
  context.parallel_ranges(sums.size(), kNodesPerTask, [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      for (std::size_t lane = 0; lane < kLanes; ++lane) sums[i].lane[lane] += terms[i].lane[lane];
    }
  });
}

void clear_lanes(std::span<Lanes> sums, const Context& context) {
  context.parallel_ranges(sums.size(), kNodesPerTask, [&](std::size_t begin, std::size_t end) {
    std::ranges::fill(sums.subspan(begin, end - begin), Lanes{});
  });
}

}  // namespace

Scanner::Scanner(Delays delays, std::size_t window, Route route, std::size_t plan_bytes,
                 const Context& context)
    : loops_(&VOLCSEIS_ACTIVE(semblance_loops)),
      delays_(std::move(delays)),
      window_(window),
      route_(route),
      stage_(delays_, window),
      field_(nodes()),
      tile_maxima_((nodes() + Field::kTile - 1) / Field::kTile) {
  if (window == 0) throw std::invalid_argument("a window needs a sample");
  if (route == Route::automatic) route_ = cheaper_route(delays_, window);
  if (route_ == Route::stack) return;

  const std::size_t stations = delays_.stations();
  columns_.resize(stations);
  energies_.resize(stations);
  context.parallel_for(stations, [&](std::size_t station, std::size_t /*worker*/) {
    columns_[station].resize(nodes());
    for (std::size_t node = 0; node < nodes(); ++node) {
      columns_[station][node] = delays_.of_node(node)[station];
    }
    energies_[station].resize(delays_.spread(station) + 1);
  });
  for (std::size_t a = 0; a < stations; ++a) {
    for (std::size_t b = a + 1; b < stations; ++b) pairs_.push_back({a, b});
  }
  if (pairs_.size() > kPairsPerSubtotal) subtotal_.resize(nodes());
  kept_plans_.resize(std::min(pairs_.size(), plan_bytes / (nodes() * sizeof(Lookup))));
  build_plans(0, kept_plans_, context);
}

void Scanner::build_plans(std::size_t first, std::span<PairPlan> plans,
                          const Context& context) const {
  context.parallel_for(plans.size(), [&](std::size_t index, std::size_t /*worker*/) {
    const Pair& pair = pairs_[first + index];
    plans[index].build(columns_[pair[0]], columns_[pair[1]], window_);
  });
}

void Scanner::scan(const Segments& segments, std::size_t first, const Context& context) {
  stage_.load(segments, first, context);
  if (route_ == Route::stack) {
    scan_by_stacking(context);
  } else {
    scan_by_pairs(context);
  }
}

void Scanner::scan_by_stacking(const Context& context) {
  const std::size_t stations = delays_.stations();
  const std::size_t grain = std::clamp<std::size_t>(nodes() / 16, 1, Field::kTile);
  context.parallel_ranges(nodes(), grain, [&](std::size_t begin, std::size_t end) {
    std::vector<std::size_t> starts((end - begin) * stations);
    for (std::size_t node = begin; node < end; ++node) {
      for (std::size_t i = 0; i < stations; ++i) {
        starts[(node - begin) * stations + i] =
            stage_.offset(i) + static_cast<std::size_t>(delays_.of_node(node)[i]);
      }
    }
    // One window at a time, so that its samples stay in the first cache.
    for (std::size_t lane = 0; lane < windows(); ++lane) {
      for (std::size_t node = begin; node < end; ++node) {
        context.check();
        const StackEnergy energy =
            loops_->stack(stage_.rows(lane), &starts[(node - begin) * stations], stations, window_);
        const double ratio = energy.of_traces > 0 ? energy.of_sum / energy.of_traces : 0;
        field_[node].lane[lane] =
            std::min(1.0F, static_cast<float>(ratio) * stage_.inverse_live().lane[lane]);
      }
    }
  });
  for (std::size_t node = 0; node < nodes(); node += Field::kTile) {
    loops_->maximum(&field_[node], std::min(Field::kTile, nodes() - node),
                    &tile_maxima_[node / Field::kTile]);
  }
}

void Scanner::scan_by_pairs(const Context& context) {
  stage_.transpose(context);
  tables_.resize(context.threads(), std::vector<Lanes>(kLongestSpan + 1));
  sum_energies(context);
  clear_lanes(field_, context);
  clear_lanes(subtotal_, context);

  const std::size_t kept = kept_plans_.size();
  temporary_plans_.resize(std::min<std::size_t>({context.threads(), pairs_.size() - kept, 8}));
  for (std::size_t index = 0; index < pairs_.size(); ++index) {
    if (index < kept) {
      add_pair(pairs_[index], kept_plans_[index], context);
    } else {
      const std::size_t slot = (index - kept) % temporary_plans_.size();
      const std::size_t count = std::min(temporary_plans_.size(), pairs_.size() - index);
      if (slot == 0) build_plans(index, std::span(temporary_plans_).first(count), context);
      add_pair(pairs_[index], temporary_plans_[slot], context);
    }
    if (!subtotal_.empty() && (index + 1) % kPairsPerSubtotal == 0) {
      add_lanes(field_, subtotal_, context);
      clear_lanes(field_, context);
    }
  }
  if (!subtotal_.empty()) add_lanes(subtotal_, field_, context);

  std::vector<const Lanes*> energies;
  energies.reserve(energies_.size());
  for (const auto& station : energies_) energies.push_back(station.data());
  context.parallel_ranges(nodes(), kNodesPerTask, [&](std::size_t begin, std::size_t end) {
    for (std::size_t node = begin; node < end; node += Field::kTile) {
      const std::size_t count = std::min(Field::kTile, end - node);
      loops_->normalize(energies.data(), delays_.of_node(node), energies.size(),
                        stage_.inverse_live(), count, &field_[node]);
      loops_->maximum(&field_[node], count, &tile_maxima_[node / Field::kTile]);
    }
  });
}

// A station's energy is its product with itself at no lag.
void Scanner::sum_energies(const Context& context) {
  const std::size_t longest = std::min(window_, kLongestSpan);
  context.parallel_for(delays_.stations(), [&](std::size_t station, std::size_t /*worker*/) {
    const std::size_t spread = delays_.spread(station);
    for (std::size_t first = 0; first <= spread; first += longest + 1) {
      const auto start = static_cast<std::uint32_t>(first);
      const auto span = static_cast<std::uint32_t>(std::min(longest, spread - first));
      const Run run{{start, start}, span, 0, 0};
      Lanes core{};
      sum_cores({station, station}, {&run, 1}, &core, context);
      slide({station, station}, run, core, &energies_[station][first]);
    }
  });
}

// A node has one lag for each pair, so no two tasks write to the same node. Every node also adds
// its pairs in the same order however many threads there are.
void Scanner::add_pair(const Pair& pair, const PairPlan& plan, const Context& context) {
  const std::size_t tasks = (plan.runs.size() + kRunsPerTask - 1) / kRunsPerTask;
  context.parallel_for(tasks, [&](std::size_t task, std::size_t worker) {
    const std::size_t first = task * kRunsPerTask;
    const auto runs =
        std::span(plan.runs).subspan(first, std::min(kRunsPerTask, plan.runs.size() - first));
    std::array<Lanes, kRunsPerTask> cores{};
    sum_cores(pair, runs, cores.data(), context);
    Lanes* table = tables_[worker].data();
    for (std::size_t i = 0; i < runs.size(); ++i) {
      slide(pair, runs[i], cores[i], table);
      loops_->scatter(table, &plan.lookups[runs[i].begin], runs[i].end - runs[i].begin,
                      field_.data());
    }
  });
}

// Sums the products over each run's core (see `Run`). The vectors run along time and not across
// windows, so that a single long window fills them too.
void Scanner::sum_cores(const Pair& pair, std::span<const Run> runs, Lanes* cores,
                        const Context& context) const {
  for (std::size_t lane = 0; lane < windows(); ++lane) {
    const float* a = stage_.rows(lane) + stage_.offset(pair[0]);
    const float* b = stage_.rows(lane) + stage_.offset(pair[1]);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      context.check();
      const Run& run = runs[i];
      cores[i].lane[lane] = static_cast<float>(loops_->dot(
          a + run.first[0] + run.span, b + run.first[1] + run.span, window_ - run.span));
    }
  }
}

void Scanner::slide(const Pair& pair, const Run& run, const Lanes& core, Lanes* table) const {
  const Edges edges{{stage_.head(pair[0]) + run.first[0], stage_.head(pair[1]) + run.first[1]},
                    {stage_.tail(pair[0]) + run.first[0], stage_.tail(pair[1]) + run.first[1]}};
  loops_->slide(edges, core, run.span, table);
}

Field Scanner::field(std::size_t lane) const {
  if (lane >= windows()) throw std::invalid_argument("the last scan had no such window");
  return {&field_[0].lane[lane], &tile_maxima_[0].lane[lane], kLanes};
}

void Scanner::peaks(const Segments& segments, std::span<float> values,
                    std::span<std::int64_t> nodes, const Context& context) {
  for (std::size_t first = 0; first < segments.shape[0]; first += kLanes) {
    scan(segments, first, context);
    for (std::size_t lane = 0; lane < windows(); ++lane) {
      const auto value = [lane](const Lanes& lanes) { return lanes.lane[lane]; };
      const auto tile = std::ranges::max_element(tile_maxima_, {}, value);
      const auto start = field_.begin() +
                         (tile - tile_maxima_.begin()) * static_cast<std::ptrdiff_t>(Field::kTile);
      values[first + lane] = value(*tile);
      nodes[first + lane] =
          std::ranges::find(start, field_.end(), value(*tile), value) - field_.begin();
    }
  }
}

}  // namespace volcseis
