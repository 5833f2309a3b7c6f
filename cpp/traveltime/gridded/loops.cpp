// The update of one node. With T = u r, where r is the distance from the source and u the apparent
// slowness, |grad T| = s becomes a quadratic in the node's u, given its upwind neighbours.
//
// No lane reads another, and a node is skipped only where its update would change nothing. So a
// source's table has the same bits whichever sources share its vector, and on every CPU.
#include "traveltime/gridded/loops.hpp"

#include "runtime/simd.hpp"

#if defined(__AVX2__)
#include <immintrin.h>  // these are always inlined, so the linker never sees them
#endif

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

using Index = std::ptrdiff_t;

// A node keeps its value unless the new one differs by more than this share. The first order only
// has to find which way the waves run.
constexpr float kRoughChange = 1e-2F;
constexpr float kFineChange = 2e-6F;
// The second neighbour counts fully where the wave crosses the axis at more than one over this, in
// radians. Fading it in, and not switching, lets the sweeps settle.
constexpr float kFadeIn = 10;
constexpr std::size_t kAbreast = 4;

Vec all(float value) { return Vec{} + value; }

Vec root(Vec value) {
  for (std::size_t lane = 0; lane < kWidth; ++lane) value[lane] = __builtin_sqrtf(value[lane]);
  return value;
}

bool any(Whole mask) {
#if defined(__AVX512F__)
  return _mm512_movepi32_mask(reinterpret_cast<__m512i>(mask)) != 0;
#elif defined(__AVX2__)
  return _mm256_movemask_ps(reinterpret_cast<__m256>(mask)) != 0;
#else
  unsigned long long parts[kWidth / 2];
  __builtin_memcpy(parts, &mask, sizeof(mask));
  unsigned long long found = 0;
  for (const unsigned long long part : parts) found |= part;
  return found != 0;
#endif
}

// Along one axis, (dT/dx / r)^2 is weight * (u - base)^2 where u is above the base, and else 0.
struct Upwind {
  Vec weight;
  Vec base;
};

// `growth` is the share by which r grows in one step forwards. `per_step` is r over the time that
// one step takes at this node's speed.
template <bool second_order>
[[gnu::always_inline]] inline Upwind upwind(const float* node, Index stride, float spacing,
                                            Vec growth, Vec per_step) {
  const Vec before = load(node - stride);
  const Vec after = load(node + stride);
  const Whole from_before = before * (1 - growth) <= after * (1 + growth);
  const Vec near = from_before ? before : after;
  const Vec outwards = from_before ? growth : -growth;
  Vec own = 1 + outwards;
  Vec known = near;
  if constexpr (second_order) {
    const Vec far = from_before ? load(node - 2 * stride) : load(node + 2 * stride);
    const Vec lead = (near - far + outwards * (2 * far - near)) * per_step;
    const Vec share = smaller(larger(lead * (kFadeIn / 2), Vec{}), all(0.5F));
    const Vec half = far < kUnreached ? share : Vec{};
    own += half;
    known += half * (2 * near - far);
  }
  return {own * own * (1 / (spacing * spacing)), known / own};
}

// A node's u is that at which the three axes' terms sum to the target.
struct Equation {
  Upwind x;
  Upwind y;
  Upwind z;
  Vec target;
};

// The same as a v^2 - 2 b v + c = 0, where u = least + v.
struct Quadratic {
  Vec least;
  Vec a;
  Vec b;
  Vec c;

  [[nodiscard]] Vec solved() const { return least + (b + root(larger(b * b - a * c, Vec{}))) / a; }
};

// An axis takes part if the terms of the others, at its base, fall short of the target.
[[gnu::always_inline]] inline Quadratic quadratic(const Equation& equation) {
  const auto& [x, y, z, target] = equation;
  const auto term = [](const Upwind& axis, Vec u) {
    const Vec above = larger(u - axis.base, Vec{});
    return axis.weight * above * above;
  };
  const Vec wx = term(y, x.base) + term(z, x.base) < target ? x.weight : Vec{};
  const Vec wy = term(x, y.base) + term(z, y.base) < target ? y.weight : Vec{};
  const Vec wz = term(x, z.base) + term(y, z.base) < target ? z.weight : Vec{};
  // Counting from the least base keeps the digits that float32 would otherwise cancel.
  const Vec least = smaller(smaller(x.base, y.base), z.base);
  const Vec bx = x.base - least;
  const Vec by = y.base - least;
  const Vec bz = z.base - least;
  return {least, wx + wy + wz, wx * bx + wy * by + wz * bz,
          wx * bx * bx + wy * by * by + wz * bz * bz - target};
}

// One column of nodes, with what its updates share.
class Column {
 public:
  Column() = default;

  Column(const SweepState& state, std::size_t i, std::size_t j, bool upwards)
      : row_(static_cast<Index>(state.counts[2] + 2 * kPadding)),
        plane_(row_ * static_cast<Index>(state.counts[1] + 2 * kPadding)) {
    const Index top = static_cast<Index>(i + kPadding) * plane_ +
                      static_cast<Index>(j + kPadding) * row_ + static_cast<Index>(kPadding);
    const std::size_t column = i * state.counts[1] + j;
    ahead_ = upwards ? -4 : 4;
    stale_ = state.stale + top;
    slowness_ = state.slowness + column * state.counts[2];
    apparent_ = state.apparent + top * static_cast<Index>(kWidth);
    const Vec east = static_cast<float>(i) * state.spacing[0] - load(state.source[0].lane);
    const Vec north = static_cast<float>(j) * state.spacing[1] - load(state.source[1].lane);
    east_ = east * state.spacing[0];
    north_ = north * state.spacing[1];
    across_ = east * east + north * north + 1e-12F * state.spacing[2] * state.spacing[2];
    first_rock_ = load(state.first_rock + column * kWidth);
    holds_source_ = is_given(state, 0, i) & is_given(state, 1, j);
  }

  [[nodiscard]] bool is_stale(std::size_t k) const { return stale_[k] != 0; }

  template <bool second_order>
  [[nodiscard, gnu::always_inline]] Equation equation(const SweepState& state,
                                                      std::size_t k) const {
    constexpr auto width = static_cast<Index>(kWidth);
    const float* const node = apparent_ + k * kWidth;
    for (Index reach = second_order ? -2 : -1; reach <= (second_order ? 2 : 1); ++reach) {
      __builtin_prefetch(node + (ahead_ + reach * plane_) * width);
    }
    const float s = slowness_[k];
    const auto [hx, hy, hz] = state.spacing;
    const Vec down = static_cast<float>(k) * hz - load(state.source[2].lane);
    const Vec squared = across_ + down * down;
    const Vec inverse = 1 / squared;
    const Vec per_time = second_order ? root(squared) * (1 / s) : Vec{};
    return {upwind<second_order>(node, plane_ * width, hx, east_ * inverse, per_time * (1 / hx)),
            upwind<second_order>(node, row_ * width, hy, north_ * inverse, per_time * (1 / hy)),
            upwind<second_order>(node, width, hz, down * hz * inverse, per_time * (1 / hz)),
            s * s * inverse};
  }

  // Tells whether the node changed.
  template <bool second_order>
  [[nodiscard, gnu::always_inline]] bool update(const SweepState& state, std::size_t k,
                                                Vec solved) const {
    stale_[k] = 0;
    float* const node = apparent_ + k * kWidth;
    // Differences across a sharp contrast may overshoot, but no wave outruns the fastest rock.
    const Vec found = larger(solved, all(state.least_slowness));

    const Vec old = load(node);
    const Vec change = second_order ? larger(old - found, found - old) : old - found;
    const Whole is_new = (change > found * (second_order ? kFineChange : kRoughChange)) &
                         (found < kUnreached / 100) & (solved > 0) &
                         (first_rock_ <= static_cast<float>(k)) &
                         ~(holds_source_ & is_given(state, 2, k));
    if (!any(is_new)) return false;
    store(node, is_new ? found : old);
    unsigned char* const own = stale_ + k;
    for (Index reach = 1; reach <= (second_order ? 2 : 1); ++reach) {
      own[reach] = own[-reach] = own[reach * row_] = own[-reach * row_] = 1;
      own[reach * plane_] = own[-reach * plane_] = 1;
    }
    return true;
  }

 private:
  static Whole is_given(const SweepState& state, std::size_t axis, std::size_t index) {
    return (load(state.first_given[axis].lane) <= static_cast<float>(index)) &
           (load(state.last_given[axis].lane) >= static_cast<float>(index));
  }

  Vec east_{};  // the offsets from the source, times the spacing
  Vec north_{};
  Vec across_{};
  Vec first_rock_{};
  Whole holds_source_{};
  Index row_ = 0;
  Index plane_ = 0;
  Index ahead_ = 0;  // to the node that is fetched from memory in advance
  unsigned char* stale_ = nullptr;
  const float* slowness_ = nullptr;
  float* apparent_ = nullptr;
};

struct Node {
  const Column* column;
  std::size_t k;
};

// None of the nodes reads another. Each stage is done for all, so that the CPU overlaps them.
template <bool second_order>
[[gnu::always_inline]] inline bool update_all(const SweepState& state, const Node* nodes,
                                              std::size_t count) {
  Equation equations[kAbreast];
  Quadratic quadratics[kAbreast];
  Vec solved[kAbreast];
  for (std::size_t n = 0; n < count; ++n) {
    equations[n] = nodes[n].column->equation<second_order>(state, nodes[n].k);
  }
  for (std::size_t n = 0; n < count; ++n) quadratics[n] = quadratic(equations[n]);
  for (std::size_t n = 0; n < count; ++n) solved[n] = quadratics[n].solved();
  bool changed = false;
  for (std::size_t n = 0; n < count; ++n) {
    changed |= nodes[n].column->update<second_order>(state, nodes[n].k, solved[n]);
  }
  return changed;
}

// A node waits for the one before it, through a root and a division. So several columns are swept
// abreast, each a node behind the last, which gives the same values as one after another.
template <bool second_order>
bool sweep_plane(const SweepState& given, std::size_t plane, unsigned direction) {
  const SweepState state = given;  // a copy, which no store can touch
  const bool upwards = (direction & 4U) != 0;
  const std::size_t rows = state.counts[1];
  const std::size_t depths = state.counts[2];
  bool changed = false;
  for (std::size_t first = 0; first < rows; first += kAbreast) {
    const std::size_t count = rows - first < kAbreast ? rows - first : kAbreast;
    Column columns[kAbreast];
    for (std::size_t c = 0; c < count; ++c) {
      columns[c] =
          Column(state, plane, (direction & 2U) != 0 ? rows - 1 - first - c : first + c, upwards);
    }
    for (std::size_t step = 0; step < depths + count - 1; ++step) {
      Node nodes[kAbreast];
      std::size_t stale = 0;
      for (std::size_t c = step < depths ? 0 : step - depths + 1; c < count && c <= step; ++c) {
        const std::size_t k = upwards ? depths - 1 - (step - c) : step - c;
        nodes[stale] = {&columns[c], k};
        stale += columns[c].is_stale(k) ? 1 : 0;
      }
      changed |= update_all<second_order>(state, nodes, stale);
    }
  }
  return changed;
}

}  // namespace

constinit const EikonalLoops eikonal_loops{kWidth, sweep_plane<false>, sweep_plane<true>};

}  // namespace volcseis::VOLCSEIS_LEVEL
