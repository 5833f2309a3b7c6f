// No float here sums more than 32 terms before it is added to a higher-level sum, so that rounding
// error does not grow with the window.
#include "semblance/loops.hpp"

#include "runtime/simd.hpp"

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

constexpr std::size_t kBlock = 32;
constexpr std::size_t kParts = kLanes / kWidth;

std::size_t least(std::size_t a, std::size_t b) { return a < b ? a : b; }

Vec part_of(const Lanes& lanes, std::size_t part) { return load(lanes.lane + part * kWidth); }

void set_part(Lanes& lanes, std::size_t part, Vec value) {
  store(lanes.lane + part * kWidth, value);
}

double dot(const float* a, const float* b, std::size_t length) {
  constexpr std::size_t stride = 4 * kWidth;
  double sum = 0;
  for (std::size_t t = 0; t < length;) {
    const std::size_t end = least(length, t + kBlock * stride);
    Vec sums[4] = {};
    for (; t + stride <= end; t += stride) {
      for (std::size_t j = 0; j < 4; ++j) {
        sums[j] += load(a + t + j * kWidth) * load(b + t + j * kWidth);
      }
    }
    for (; t < end; t += kWidth) sums[0] += first(load(a + t) * load(b + t), end - t);
    sum += total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  return sum;
}

StackEnergy stack(const float* rows, const std::size_t* starts, std::size_t stations,
                  std::size_t length) {
  constexpr std::size_t stride = 4 * kWidth;
  StackEnergy energy{0, 0};
  for (std::size_t t = 0; t < length;) {
    const std::size_t end = least(length, t + kBlock * kWidth);
    Vec of_sum{};
    Vec of_traces{};
    for (; t + stride <= end; t += stride) {
      Vec sums[4] = {};
      Vec squares[4] = {};
      for (std::size_t station = 0; station < stations; ++station) {
        for (std::size_t j = 0; j < 4; ++j) {
          const Vec value = load(rows + starts[station] + t + j * kWidth);
          sums[j] += value;
          squares[j] += value * value;
        }
      }
      for (std::size_t j = 0; j < 4; ++j) {
        of_sum += sums[j] * sums[j];
        of_traces += squares[j];
      }
    }
    for (; t < end; t += kWidth) {
      Vec sum{};
      Vec squares{};
      for (std::size_t station = 0; station < stations; ++station) {
        const Vec value = load(rows + starts[station] + t);
        sum += value;
        squares += value * value;
      }
      of_sum += first(sum * sum, end - t);
      of_traces += first(squares, end - t);
    }
    energy.of_sum += total(of_sum);
    energy.of_traces += total(of_traces);
  }
  return energy;
}

// The core is the run of samples that all of these windows share. The sums grow outwards from it,
// and nothing is ever subtracted. So a window's value holds its own samples alone, and a burst just
// outside it costs no accuracy.
void slide(const Edges& edges, const Lanes& core, std::size_t span, Lanes* table) {
  const Edges from = edges;
  Vec base[kParts];
  for (std::size_t part = 0; part < kParts; ++part) base[part] = part_of(core, part);
  table[span] = core;
  for (std::size_t d = span; d > 0;) {
    Vec recent[kParts] = {};
    for (const std::size_t end = d - least(d, kBlock); d > end; --d) {
      for (std::size_t part = 0; part < kParts; ++part) {
        recent[part] += part_of(from.head[0][d - 1], part) * part_of(from.head[1][d - 1], part);
        set_part(table[d - 1], part, base[part] + recent[part]);
      }
    }
    for (std::size_t part = 0; part < kParts; ++part) base[part] += recent[part];
  }
  for (Vec& value : base) value = Vec{};
  for (std::size_t d = 0; d < span;) {
    Vec recent[kParts] = {};
    for (const std::size_t end = least(span, d + kBlock); d < end; ++d) {
      for (std::size_t part = 0; part < kParts; ++part) {
        recent[part] += part_of(from.tail[0][d], part) * part_of(from.tail[1][d], part);
        set_part(table[d + 1], part, part_of(table[d + 1], part) + (base[part] + recent[part]));
      }
    }
    for (std::size_t part = 0; part < kParts; ++part) base[part] += recent[part];
  }
}

void scatter(const Lanes* table, const Lookup* lookups, std::size_t count, Lanes* sums) {
  constexpr std::size_t ahead = 24;
  for (std::size_t i = 0; i < count; ++i) {
    if (i + ahead < count) __builtin_prefetch(sums + lookups[i + ahead].node, 1);
    Lanes& sum = sums[lookups[i].node];
    const Lanes& term = table[lookups[i].row];
    for (std::size_t part = 0; part < kParts; ++part) {
      set_part(sum, part, part_of(sum, part) + part_of(term, part));
    }
  }
}

void normalize(const Lanes* const* energies, const std::int32_t* delays, std::size_t stations,
               const Lanes& inverse_live, std::size_t nodes, Lanes* field) {
  for (std::size_t node = 0; node < nodes; ++node, delays += stations) {
    Vec energy[kParts] = {};
    for (std::size_t station = 0; station < stations; ++station) {
      const Lanes& term = energies[station][delays[station]];
      for (std::size_t part = 0; part < kParts; ++part) energy[part] += part_of(term, part);
    }
    for (std::size_t part = 0; part < kParts; ++part) {
      const Vec ratio = 1 + 2 * part_of(field[node], part) / energy[part];
      const Vec value = smaller(larger(ratio * part_of(inverse_live, part), Vec{}), Vec{} + 1);
      set_part(field[node], part, energy[part] > 0 ? value : Vec{});
    }
  }
}

void maximum(const Lanes* field, std::size_t nodes, Lanes* largest) {
  for (std::size_t part = 0; part < kParts; ++part) {
    Vec best = part_of(field[0], part);
    for (std::size_t node = 1; node < nodes; ++node) {
      best = larger(best, part_of(field[node], part));
    }
    set_part(*largest, part, best);
  }
}

void filter(const float* in, const float* taps, std::size_t length, float* out) {
  Vec weights[kTaps];
  for (std::size_t j = 0; j < kTaps; ++j) weights[j] = Vec{} + taps[j];
  for (std::size_t t = 0; t < length; t += kWidth) {
    Vec sum{};
    for (std::size_t j = 0; j < kTaps; ++j) sum += weights[j] * load(in + t + j);
    store(out + t, sum);
  }
}

void add_scaled(const float* in, float gain, float offset, std::size_t length, float* out) {
  for (std::size_t t = 0; t < length; t += kWidth) {
    store(out + t, load(out + t) + (gain * load(in + t) + offset));
  }
}

}  // namespace

constinit const SemblanceLoops semblance_loops{dot,       stack,   slide,  scatter,
                                               normalize, maximum, filter, add_scaled};

}  // namespace volcseis::VOLCSEIS_LEVEL
