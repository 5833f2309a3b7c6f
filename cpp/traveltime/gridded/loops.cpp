// The update of one node. With T = u r, where r is the distance from the source and u the apparent
// slowness, |grad T| = s becomes a quadratic in the node's u, given its upwind neighbours.
//
// No lane reads another, and a node is skipped only where its update would change nothing. So a
// source's table has the same bits whichever sources share its vector, and on every CPU.
#include "traveltime/gridded/loops.hpp"

#include "runtime/simd.hpp"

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

Vec all(float value) { return Vec{} + value; }

Vec root(Vec value) {
  for (std::size_t lane = 0; lane < kWidth; ++lane) value[lane] = __builtin_sqrtf(value[lane]);
  return value;
}

bool any(Whole mask) {
  unsigned long long parts[kWidth / 2];
  __builtin_memcpy(parts, &mask, sizeof(mask));
  unsigned long long found = 0;
  for (const unsigned long long part : parts) found |= part;
  return found != 0;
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

// The u at which the three axes' terms sum to `target`. An axis takes part if the terms of the
// others, at its base, fall short of that.
[[gnu::always_inline]] inline Vec solve(const Upwind& x, const Upwind& y, const Upwind& z,
                                        Vec target) {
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
  const Vec a = wx + wy + wz;
  const Vec b = wx * bx + wy * by + wz * bz;
  const Vec c = wx * bx * bx + wy * by * by + wz * bz * bz - target;
  return least + (b + root(larger(b * b - a * c, Vec{}))) / a;
}

template <bool second_order>
bool sweep_column(const SweepState& state, std::size_t i, std::size_t j, bool upwards) {
  const std::size_t depths = state.counts[2];
  const auto row = static_cast<Index>(depths + 2 * kPadding);
  const auto plane = row * static_cast<Index>(state.counts[1] + 2 * kPadding);
  const Index top = static_cast<Index>(i + kPadding) * plane +
                    static_cast<Index>(j + kPadding) * row + static_cast<Index>(kPadding);
  unsigned char* const stale = state.stale + top;
  unsigned char is_needed = 0;
  for (std::size_t k = 0; k < depths; ++k) is_needed |= stale[k];
  if (is_needed == 0) return false;

  constexpr auto width = static_cast<Index>(kWidth);
  const std::size_t column = i * state.counts[1] + j;
  const float* const slowness = state.slowness + column * depths;
  float* const apparent = state.apparent + top * width;
  const float hx = state.spacing[0];
  const float hy = state.spacing[1];
  const float hz = state.spacing[2];
  const auto is_given = [&](std::size_t axis, std::size_t index) {
    return (load(state.first_given[axis].lane) <= static_cast<float>(index)) &
           (load(state.last_given[axis].lane) >= static_cast<float>(index));
  };
  const Whole holds_source = is_given(0, i) & is_given(1, j);
  const Vec first_rock = load(state.first_rock + column * kWidth);
  const Vec east = static_cast<float>(i) * hx - load(state.source[0].lane);
  const Vec north = static_cast<float>(j) * hy - load(state.source[1].lane);
  const Vec source_depth = load(state.source[2].lane);
  const Vec across = east * east + north * north + 1e-12F * hz * hz;

  bool changed = false;
  for (std::size_t step = 0; step < depths; ++step) {
    const std::size_t k = upwards ? depths - 1 - step : step;
    if (stale[k] == 0) continue;
    stale[k] = 0;
    float* const node = apparent + k * kWidth;
    const float s = slowness[k];
    const Vec down = static_cast<float>(k) * hz - source_depth;
    const Vec squared = across + down * down;
    const Vec inverse = 1 / squared;
    const Vec per_time = second_order ? root(squared) * (1 / s) : Vec{};
    const Vec solved = solve(
        upwind<second_order>(node, plane * width, hx, east * hx * inverse, per_time * (1 / hx)),
        upwind<second_order>(node, row * width, hy, north * hy * inverse, per_time * (1 / hy)),
        upwind<second_order>(node, width, hz, down * hz * inverse, per_time * (1 / hz)),
        s * s * inverse);
    // Differences across a sharp contrast may overshoot, but no wave outruns the fastest rock.
    const Vec found = larger(solved, all(state.least_slowness));

    const Vec old = load(node);
    const Vec change = second_order ? larger(old - found, found - old) : old - found;
    const Whole is_new = (change > found * (second_order ? kFineChange : kRoughChange)) &
                         (found < kUnreached / 100) & (solved > 0) &
                         (first_rock <= static_cast<float>(k)) & ~(holds_source & is_given(2, k));
    if (!any(is_new)) continue;
    store(node, is_new ? found : old);
    changed = true;
    unsigned char* const own = stale + k;
    for (Index reach = 1; reach <= (second_order ? 2 : 1); ++reach) {
      own[reach] = own[-reach] = own[reach * row] = own[-reach * row] = 1;
      own[reach * plane] = own[-reach * plane] = 1;
    }
  }
  return changed;
}

template <bool second_order>
bool sweep_plane(const SweepState& state, std::size_t plane, unsigned direction) {
  const std::size_t columns = state.counts[1];
  bool changed = false;
  for (std::size_t step = 0; step < columns; ++step) {
    const std::size_t j = (direction & 2U) != 0 ? columns - 1 - step : step;
    changed |= sweep_column<second_order>(state, plane, j, (direction & 4U) != 0);
  }
  return changed;
}

}  // namespace

constinit const EikonalLoops eikonal_loops{kWidth, sweep_plane<false>, sweep_plane<true>};

}  // namespace volcseis::VOLCSEIS_LEVEL
