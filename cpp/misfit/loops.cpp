#include "misfit/loops.hpp"

#include "runtime/simd.hpp"

#if defined(__AVX2__)
#include <immintrin.h>  // these are always inlined, so the linker never sees them
#endif

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

using Bits = unsigned __attribute__((vector_size(sizeof(Vec))));
using Whole = int __attribute__((vector_size(sizeof(Vec))));
using Quad = float __attribute__((vector_size(16)));

// The same shuffle within each group of four lanes.
#define VOLCSEIS_QUAD(at, w, x, y, z) (at) + (w), (at) + (x), (at) + (y), (at) + (z)
#if defined(__AVX512F__)
#define VOLCSEIS_IN_QUADS(a, b, ...)                                                   \
  VOLCSEIS_SHUFFLE(a, b, VOLCSEIS_QUAD(0, __VA_ARGS__), VOLCSEIS_QUAD(4, __VA_ARGS__), \
                   VOLCSEIS_QUAD(8, __VA_ARGS__), VOLCSEIS_QUAD(12, __VA_ARGS__))
#elif defined(__AVX2__)
#define VOLCSEIS_IN_QUADS(a, b, ...) \
  VOLCSEIS_SHUFFLE(a, b, VOLCSEIS_QUAD(0, __VA_ARGS__), VOLCSEIS_QUAD(4, __VA_ARGS__))
#else
#define VOLCSEIS_IN_QUADS(a, b, ...) VOLCSEIS_SHUFFLE(a, b, VOLCSEIS_QUAD(0, __VA_ARGS__))
#endif

constexpr std::size_t kStations = 16;
constexpr unsigned kFractionBits = 23 - kColumnBits;
constexpr unsigned kBitsOfOne = 0x3f800000;

Vec magnitude(Vec value) {
  return __builtin_bit_cast(Vec, __builtin_bit_cast(Bits, value) & 0x7fffffffU);
}

Vec root(Vec value) {
#if defined(__AVX512F__)
  return _mm512_maskz_sqrt_ps(0xffff, value);
#else
  for (std::size_t lane = 0; lane < kWidth; ++lane) value[lane] = __builtin_sqrtf(value[lane]);
  return value;
#endif
}

[[maybe_unused]] Quad quad(const float* from) {
  Quad value;
  __builtin_memcpy(&value, from, sizeof(value));
  return value;
}

// The four floats at each lane's cell, as four vectors. Gather instructions are slower.
inline void transpose(const float* values, const int* cells, Vec* out) {
  Vec rows[4];
  for (std::size_t i = 0; i < 4; ++i) {
#if defined(__AVX512F__)
    __m512 row = _mm512_maskz_broadcast_f32x4(0x000f, quad(values + cells[i]));
    row = _mm512_mask_broadcast_f32x4(row, 0x00f0, quad(values + cells[i + 4]));
    row = _mm512_mask_broadcast_f32x4(row, 0x0f00, quad(values + cells[i + 8]));
    rows[i] = _mm512_mask_broadcast_f32x4(row, 0xf000, quad(values + cells[i + 12]));
#elif defined(__AVX2__)
    rows[i] = _mm256_loadu2_m128(values + cells[i + 4], values + cells[i]);
#else
    rows[i] = quad(values + cells[i]);
#endif
  }
  const Vec first_low = VOLCSEIS_IN_QUADS(rows[0], rows[1], 0, kWidth, 1, kWidth + 1);
  const Vec first_high = VOLCSEIS_IN_QUADS(rows[0], rows[1], 2, kWidth + 2, 3, kWidth + 3);
  const Vec second_low = VOLCSEIS_IN_QUADS(rows[2], rows[3], 0, kWidth, 1, kWidth + 1);
  const Vec second_high = VOLCSEIS_IN_QUADS(rows[2], rows[3], 2, kWidth + 2, 3, kWidth + 3);
  out[0] = VOLCSEIS_IN_QUADS(first_low, second_low, 0, 1, kWidth, kWidth + 1);
  out[1] = VOLCSEIS_IN_QUADS(first_low, second_low, 2, 3, kWidth + 2, kWidth + 3);
  out[2] = VOLCSEIS_IN_QUADS(first_high, second_high, 0, 1, kWidth, kWidth + 1);
  out[3] = VOLCSEIS_IN_QUADS(first_high, second_high, 2, 3, kWidth + 2, kWidth + 3);
}

void residuals(const Reading* readings, std::size_t count, const Sources& sources, Lanes* out) {
  for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
    Whole row;
    __builtin_memcpy(&row, &sources.row[lane], sizeof(row));
    const Vec below_row = load(&sources.below_row.lane[lane]);
    // The cells of several stations are found first, so that their loads can overlap.
    for (std::size_t first = 0; first < count; first += kStations) {
      const std::size_t size = count - first < kStations ? count - first : kStations;
      Vec length[kStations];
      Vec across[kStations];
      int cells[kStations][kWidth];
      for (std::size_t i = 0; i < size; ++i) {
        const Reading& reading = readings[first + i];
        const Vec east = load(&sources.east.lane[lane]) - reading.east;
        const Vec north = load(&sources.north.lane[lane]) - reading.north;
        const Vec down = load(&sources.depth.lane[lane]) - reading.depth;
        const Vec square = east * east + north * north;
        length[i] = root(square + down * down);
        const Bits bits = __builtin_bit_cast(Bits, 1 + root(square)) - kBitsOfOne;
        const auto column = __builtin_bit_cast(Whole, bits >> kFractionBits);
        const int last = reading.table.columns - 2;
        const Whole cell = 2 * (row * reading.table.columns + (column < last ? column : last));
        __builtin_memcpy(cells[i], &cell, sizeof(cell));
        across[i] = __builtin_bit_cast(Vec, (bits << (9 + kColumnBits) >> 9U) | kBitsOfOne) - 1;
      }
      for (std::size_t i = 0; i < size; ++i) {
        const Reading& reading = readings[first + i];
        const float* values = reading.table.values;
        Vec upper[4];
        Vec lower[4];
        transpose(values, cells[i], upper);
        transpose(values + 2 * static_cast<std::size_t>(reading.table.columns), cells[i], lower);
        for (std::size_t phase = 0; phase < 2; ++phase) {
          const Vec above = upper[phase] + across[i] * (upper[phase + 2] - upper[phase]);
          const Vec below = lower[phase] + across[i] * (lower[phase + 2] - lower[phase]);
          const Vec slowness = above + below_row * (below - above);
          store(&out[reading.slot[phase]].lane[lane], reading.time[phase] - slowness * length[i]);
        }
      }
    }
  }
}

// In vector lanes all the pairs cost less than the sort that would spare them.
void pair_sum(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out) {
  for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
    Vec sum{};
    for (std::size_t i = 1; i < count; ++i) {
      const Vec own = load(&residuals[i].lane[lane]);
      const auto term = [&](std::size_t j) {
        return weights[j] * magnitude(own - load(&residuals[j].lane[lane]));
      };
      Vec even{};
      Vec odd{};
      for (std::size_t j = 0; j < i; j += 2) {
        even += term(j);
        odd += term(j + 1);  // nothing, when that is i itself
      }
      sum += weights[i] * (even + odd);
    }
    store(&out.lane[lane], sum);
  }
}

void square_sum(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out) {
  float whole = 0;
  for (std::size_t i = 0; i < count; ++i) whole += weights[i];
  for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
    Vec mean{};
    for (std::size_t i = 0; i < count; ++i) mean += weights[i] * load(&residuals[i].lane[lane]);
    mean /= whole;
    Vec sum{};
    for (std::size_t i = 0; i < count; ++i) {
      const Vec rest = load(&residuals[i].lane[lane]) - mean;
      sum += weights[i] * rest * rest;
    }
    store(&out.lane[lane], sum);
  }
}

}  // namespace

constinit const MisfitLoops misfit_loops{residuals, pair_sum, square_sum};

}  // namespace volcseis::VOLCSEIS_LEVEL
