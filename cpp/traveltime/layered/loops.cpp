#include "traveltime/layered/loops.hpp"

#include "runtime/simd.hpp"

#if defined(__AVX2__)
#include <immintrin.h>  // these are always inlined, so the linker never sees them
#endif

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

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

// Loads the four floats at each lane's cell, and returns them as four vectors. Gather instructions
// would be slower.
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

void residuals(const TabulatedStation* stations, const Query* queries, std::size_t count,
               const PlacedSources& sources, Lanes* out) {
#if defined(__AVX512F__)
  if (sources.lanes < kWidth) {
    avx2::layered_loops.residuals(stations, queries, count, sources, out);
    return;
  }
#endif
  for (std::size_t lane = 0; lane < sources.lanes; lane += kWidth) {
    Whole row;
    __builtin_memcpy(&row, &sources.row[lane], sizeof(row));
    const Vec below_row = load(&sources.below_row.lane[lane]);
    // The cells of several stations are found first, so that their loads can overlap.
    for (std::size_t first = 0; first < count; first += kStations) {
      const std::size_t size = count - first < kStations ? count - first : kStations;
      Vec length[kStations];
      Vec across[kStations];
      int cells[kStations][kWidth];
      const float* values[kStations];
      std::size_t stride[kStations];
      for (std::size_t i = 0; i < size; ++i) {
        const TabulatedStation& station = stations[queries[first + i].receiver];
        values[i] = station.values;
        stride[i] = 2 * static_cast<std::size_t>(station.columns);
        const Vec east = load(&sources.east.lane[lane]) - station.east;
        const Vec north = load(&sources.north.lane[lane]) - station.north;
        const Vec down = load(&sources.depth.lane[lane]) - station.depth;
        const Vec square = east * east + north * north;
        length[i] = root(square + down * down);
        const Bits bits = __builtin_bit_cast(Bits, 1 + root(square)) - kBitsOfOne;
        const auto column = __builtin_bit_cast(Whole, bits >> kFractionBits);
        const int last = station.columns - 2;
        const Whole cell = 2 * (row * station.columns + (column < last ? column : last));
        __builtin_memcpy(cells[i], &cell, sizeof(cell));
        across[i] = __builtin_bit_cast(Vec, (bits << (9 + kColumnBits) >> 9U) | kBitsOfOne) - 1;
      }
      for (std::size_t i = 0; i < size; ++i) {
        const Query& query = queries[first + i];
        Vec upper[4];
        Vec lower[4];
        transpose(values[i], cells[i], upper);
        transpose(values[i] + stride[i], cells[i], lower);
        for (std::size_t k = 0; k < 2; ++k) {
          const Vec above = upper[k] + across[i] * (upper[k + 2] - upper[k]);
          const Vec below = lower[k] + across[i] * (lower[k + 2] - lower[k]);
          const Vec per_km = above + below_row * (below - above);
          store(&out[query.row[k]].lane[lane], query.observed[k] - per_km * length[i]);
        }
      }
    }
  }
}

}  // namespace

constinit const LayeredLoops layered_loops{residuals};

}  // namespace volcseis::VOLCSEIS_LEVEL
