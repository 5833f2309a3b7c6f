#include "traveltime/gridded/eikonal.hpp"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "runtime/cpu.hpp"
#include "runtime/large_vector.hpp"
#include "traveltime/gridded/loops.hpp"
#include "traveltime/gridded/rock.hpp"

namespace volcseis {
namespace {

// The first order always settles, and needs many sweeps only in a maze. The second may swing for
// ever by a few microseconds, at nodes where two wavefronts meet.
constexpr std::size_t kMostFirstOrderSweeps = 4000;
constexpr std::size_t kMostSecondOrderSweeps = 32;
// A bit for each axis that runs backwards. Waves that have dived come up in the later sweeps.
constexpr std::array<unsigned, 8> kDirections{0, 1, 3, 2, 6, 7, 5, 4};
constexpr int kStraightRayPoints = 8;

// The sources that share one vector. Lanes beyond them repeat the last.
class Sweeper {
 public:
  Sweeper(const Lattice& lattice, std::span<const float> slowness, std::span<const Point> sources,
          const EikonalLoops& loops)
      : lattice_(lattice),
        slowness_(slowness),
        sources_(sources),
        loops_(loops),
        stale_(padded(lattice.counts[0] + kPadding - 1, lattice.counts[1] + kPadding - 1,
                      lattice.counts[2] + kPadding)),
        apparent_(stale_.size() * loops.width, kUnreached),
        first_rock_(lattice.columns() * loops.width) {
    state_.least_slowness = std::ranges::min(slowness);
    state_.slowness = slowness.data();
    state_.apparent = apparent_.data();
    state_.stale = stale_.data();
    state_.first_rock = first_rock_.data();
    for (std::size_t axis = 0; axis < 3; ++axis) {
      state_.counts[axis] = lattice.counts[axis];
      state_.spacing[axis] = static_cast<float>(lattice.spacing[axis]);
    }
    for (std::size_t lane = 0; lane < loops.width; ++lane) {
      const Point& source = sources[std::min(lane, sources.size() - 1)];
      mark_rock(lane, source);
      start_at(lane, source);
    }
  }

  void solve(const Context& context) {
    sweep(loops_.first_order, kMostFirstOrderSweeps, context);
    std::ranges::fill(stale_, 1);
    sweep(loops_.second_order, kMostSecondOrderSweeps, context);
  }

  void write(Tabulated what, std::span<float> out) const {
    const auto [columns, rows, depths] = lattice_.counts;
    for (std::size_t column = 0; column < lattice_.columns(); ++column) {
      const std::size_t i = column / rows;
      const std::size_t j = column % rows;
      const float* const solved = &apparent_[padded(i, j, 0) * loops_.width];
      for (std::size_t lane = 0; lane < sources_.size(); ++lane) {
        const auto values = out.subspan(lane * lattice_.nodes() + column * depths, depths);
        const auto rock = static_cast<std::size_t>(first_rock_[column * loops_.width + lane]);
        for (std::size_t k = 0; k < depths; ++k) {
          values[k] = solved[std::max(k, rock) * loops_.width + lane];
        }
        if (what != Tabulated::time) continue;
        for (std::size_t k = 0; k < depths; ++k) {
          values[k] *= static_cast<float>(norm(minus(lattice_.position(i, j, k), sources_[lane])));
        }
      }
    }
  }

 private:
  [[nodiscard]] std::size_t padded(std::size_t i, std::size_t j, std::size_t k) const {
    const std::size_t row = (i + kPadding) * (lattice_.counts[1] + 2 * kPadding) + j + kPadding;
    return row * (lattice_.counts[2] + 2 * kPadding) + k + kPadding;
  }

  void mark_rock(std::size_t lane, const Point& source) {
    const Rock rock(lattice_, source);
    const std::size_t rows = lattice_.counts[1];
    for (std::size_t column = 0; column < lattice_.columns(); ++column) {
      first_rock_[column * loops_.width + lane] =
          static_cast<float>(rock.first_node(column / rows, column % rows));
    }
  }

  // The corners of the source's cell get the mean slowness along a straight ray.
  void start_at(std::size_t lane, const Point& source) {
    std::array<std::size_t, 3> first{};
    std::array<std::size_t, 3> last{};
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const auto end = static_cast<double>(lattice_.counts[axis] - 1);
      const double at = std::clamp(source[axis] / lattice_.spacing[axis], 0.0, end);
      first[axis] = static_cast<std::size_t>(std::floor(at));
      last[axis] = static_cast<std::size_t>(std::ceil(at));
      state_.source[axis].lane[lane] = static_cast<float>(source[axis]);
      state_.first_given[axis].lane[lane] = static_cast<float>(first[axis]);
      state_.last_given[axis].lane[lane] = static_cast<float>(last[axis]);
    }
    for (const std::size_t i : {first[0], last[0]}) {
      for (const std::size_t j : {first[1], last[1]}) {
        for (const std::size_t k : {first[2], last[2]}) {
          const std::size_t node = padded(i, j, k);
          apparent_[node * loops_.width + lane] = mean_slowness(source, lattice_.position(i, j, k));
          for (const std::size_t next : {padded(i + 1, j, k), padded(i, j + 1, k), node + 1}) {
            stale_[next] = stale_[2 * node - next] = 1;
          }
        }
      }
    }
  }

  [[nodiscard]] float mean_slowness(const Point& from, const Point& to) const {
    double sum = 0;
    for (int part = 0; part < kStraightRayPoints; ++part) {
      const Point at = plus(from, times((part + 0.5) / kStraightRayPoints, minus(to, from)));
      sum += Cell(lattice_, at).value(slowness_);
    }
    return static_cast<float>(sum / kStraightRayPoints);
  }

  void sweep(decltype(EikonalLoops::first_order) update, std::size_t most, const Context& context) {
    const std::size_t planes = lattice_.counts[0];
    bool changed = true;
    for (std::size_t count = 0; count < most && changed; ++count) {
      const unsigned direction = kDirections[count % kDirections.size()];
      changed = false;
      for (std::size_t step = 0; step < planes; ++step) {
        context.check();
        changed |= update(state_, (direction & 1U) != 0 ? planes - 1 - step : step, direction);
      }
    }
  }

  const Lattice& lattice_;
  std::span<const float> slowness_;
  std::span<const Point> sources_;
  const EikonalLoops& loops_;
  std::vector<unsigned char> stale_;
  LargeVector<float> apparent_;
  std::vector<float> first_rock_;
  SweepState state_{};
};

}  // namespace

void solve_eikonal(const Lattice& lattice, std::span<const float> slowness,
                   std::span<const Point> sources, Tabulated what, std::span<float> out,
                   const Context& context) {
  const EikonalLoops& loops = VOLCSEIS_ACTIVE(eikonal_loops);
  if (sources.empty()) return;
  // A vector takes hardly longer for being full, but one that is shared out among idle threads
  // settles in fewer updates.
  const std::size_t each = (sources.size() + context.threads() - 1) / context.threads();
  const std::size_t lanes = std::clamp(each, loops.width / 2, loops.width);
  context.parallel_ranges(sources.size(), lanes, [&](std::size_t begin, std::size_t end) {
    Sweeper sweeper(lattice, slowness, sources.subspan(begin, end - begin), loops);
    sweeper.solve(context);
    sweeper.write(what, out.subspan(begin * lattice.nodes(), (end - begin) * lattice.nodes()));
  });
}

// The mean of 1/Q over the ray's time, m, obeys T grad T . grad m = |grad T|^2 (1/Q - m). Upwind
// differences of that are solved in the order of arrival, and are exact for a uniform Q.
void accumulate_t_star(const Lattice& lattice, std::span<const float> apparent,
                       std::span<const float> inverse_q, const Point& source,
                       std::span<float> out) {
  const auto strides = lattice.strides();
  const auto index_of = [&](std::size_t node) {
    return std::array{node / strides[0], node / strides[1] % lattice.counts[1], node % strides[1]};
  };
  std::vector<float> arrivals(lattice.nodes(), HUGE_VALF);
  std::vector<std::pair<float, std::size_t>> order;
  const Rock rock(lattice, source);
  for (std::size_t top = 0; top < arrivals.size(); top += strides[1]) {
    const auto [i, j, unused] = index_of(top);
    for (std::size_t k = rock.first_node(i, j); k < lattice.counts[2]; ++k) {
      const double distance = norm(minus(lattice.position(i, j, k), source));
      arrivals[top + k] = apparent[top + k] * static_cast<float>(distance);
      if (std::isfinite(arrivals[top + k])) order.emplace_back(arrivals[top + k], top + k);
    }
  }
  std::ranges::sort(order);
  std::ranges::fill(out, 0.0F);
  for (const auto& [time, node] : order) {
    const auto index = index_of(node);
    double sum = 0;
    double total = 0;
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const std::size_t before = index[axis] > 0 ? node - strides[axis] : node;
      const std::size_t after =
          index[axis] + 1 < lattice.counts[axis] ? node + strides[axis] : node;
      const std::size_t from = arrivals[before] < arrivals[after] ? before : after;
      const double step = time - arrivals[from];
      if (!(step > 0)) continue;
      const double weight = step / (lattice.spacing[axis] * lattice.spacing[axis]);
      sum += weight * (out[from] * arrivals[from] + step * (inverse_q[node] + inverse_q[from]) / 2);
      total += weight * time;
    }
    out[node] = total > 0 ? static_cast<float>(sum / total) : inverse_q[node];
  }
  // From the bottom up, so that the air repeats the rock below it.
  for (std::size_t node = out.size(); node-- > 0;) {
    const bool is_air = !std::isfinite(arrivals[node]) && node + 1 < out.size();
    out[node] = is_air ? out[node + 1] : out[node] * apparent[node];
  }
}

}  // namespace volcseis
