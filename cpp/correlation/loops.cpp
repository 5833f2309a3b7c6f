// A transform of rows x kWidth points in two steps: down the rows, where every lane does the same,
// and then across the lanes, which a transposition turns into rows as well. Correlation does not
// care in what order the spectrum lies, so nothing is ever sorted: decimation in frequency goes
// in, and decimation in time comes back.
#include "correlation/loops.hpp"

#include "runtime/simd.hpp"

#define VOLCSEIS_INLINE inline __attribute__((always_inline))
#define VOLCSEIS_UNROLL _Pragma("GCC unroll 16")

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

constexpr std::size_t kRow = 2 * kWidth;
// This many rows fit in the level-1 cache. Longer transforms are split until they do.
constexpr std::size_t kLeafRows = 2048 / kWidth;

struct Complex {
  Vec re;
  Vec im;
};

VOLCSEIS_INLINE Complex get(const float* rows, std::size_t row) {
  return {load(rows + row * kRow), load(rows + row * kRow + kWidth)};
}

VOLCSEIS_INLINE void put(float* rows, std::size_t row, Complex value) {
  store(rows + row * kRow, value.re);
  store(rows + row * kRow + kWidth, value.im);
}

// a times b, or times its conjugate.
template <bool conjugate, class Factor>
VOLCSEIS_INLINE Complex times(Complex a, Factor re, Factor im) {
  if constexpr (conjugate) return {a.re * re + a.im * im, a.im * re - a.re * im};
  return {a.re * re - a.im * im, a.im * re + a.re * im};
}

// a times exp(-2 pi i k / 16), or its conjugate, for k under 8.
template <bool conjugate>
VOLCSEIS_INLINE Complex turned(Complex a, std::size_t k) {
  constexpr float cosines[5] = {1, 0.92387953251128674F, 0.70710678118654752F, 0.38268343236508977F,
                                0};
  if (k == 0) return a;
  if (k == 4) return conjugate ? Complex{-a.im, a.re} : Complex{a.im, -a.re};
  return k < 4 ? times<conjugate>(a, cosines[k], -cosines[4 - k])
               : times<conjugate>(a, -cosines[8 - k], -cosines[k - 4]);
}

// A transform of up to 16 points in registers. The spectrum's side is in bit-reversed order.
template <bool inverse, std::size_t size>
VOLCSEIS_INLINE void butterfly(Complex* z) {
  if constexpr (size > 1) {
    constexpr std::size_t half = size / 2;
    if constexpr (inverse) {
      butterfly<inverse, half>(z);
      butterfly<inverse, half>(z + half);
    }
    VOLCSEIS_UNROLL
    for (std::size_t j = 0; j < half; ++j) {
      const Complex a = z[j];
      const Complex b = inverse ? turned<true>(z[j + half], j * 16 / size) : z[j + half];
      const Complex difference{a.re - b.re, a.im - b.im};
      z[j] = {a.re + b.re, a.im + b.im};
      z[j + half] = inverse ? difference : turned<false>(difference, j * 16 / size);
    }
    if constexpr (!inverse) {
      butterfly<inverse, half>(z);
      butterfly<inverse, half>(z + half);
    }
  }
}

// The radix of the next pass: at most two passes of four, and then eights. No transform is so short
// as to leave a pass of two.
constexpr std::size_t radix_for(std::size_t length) {
  return __builtin_ctzll(length) % 3 == 0 ? 8 : 4;
}

struct InPlace {
  float* rows;
  [[nodiscard]] VOLCSEIS_INLINE Complex read(std::size_t row) const { return get(rows, row); }
  VOLCSEIS_INLINE void write(std::size_t row, Complex value) const { put(rows, row, value); }
};

// In the time domain, the real and imaginary parts are two plain arrays.
template <class Sample>
struct Apart {
  Sample* real;
  Sample* imaginary;
  [[nodiscard]] Apart from(std::size_t row) const {
    return {real + row * kWidth, imaginary + row * kWidth};
  }
  [[nodiscard]] VOLCSEIS_INLINE Complex read(std::size_t row) const {
    return {load(real + row * kWidth), load(imaginary + row * kWidth)};
  }
  VOLCSEIS_INLINE void write(std::size_t row, Complex value) const {
    store(real + row * kWidth, value.re);
    store(imaginary + row * kWidth, value.im);
  }
};

// The first pass reads a signal in time and writes the spectrum's rows.
struct Entering {
  Apart<const float> signal;
  float* rows;
  [[nodiscard]] VOLCSEIS_INLINE Complex read(std::size_t row) const { return signal.read(row); }
  VOLCSEIS_INLINE void write(std::size_t row, Complex value) const { put(rows, row, value); }
};

// One level of all the transforms of `length` rows that lie in `count` rows. A length that is
// `known` when compiling makes the rows' offsets constants, which need no registers.
template <bool inverse, std::size_t radix, std::size_t known = 0, class Rows>
void pass_of(const float* roots, Rows rows, std::size_t count, std::size_t length) {
  constexpr std::size_t reversed[8] = {0, 4, 2, 6, 1, 5, 3, 7};
  if constexpr (known > 0) length = known;
  const std::size_t stride = length / radix;
  for (std::size_t first = 0; first < count; first += length) {
    for (std::size_t j = 0; j < stride; ++j) {
      Complex z[radix];
      VOLCSEIS_UNROLL
      for (std::size_t r = 0; r < radix; ++r) z[r] = rows.read(first + j + r * stride);
      if constexpr (!inverse) butterfly<inverse, radix>(z);
      if constexpr (known != radix) {
        VOLCSEIS_UNROLL
        for (std::size_t r = 1; r < radix; ++r) {
          const float* root = roots + 2 * (length + j * (reversed[r] * radix / 8));
          z[r] = times<inverse>(z[r], root[0], root[1]);
        }
      }
      if constexpr (inverse) butterfly<inverse, radix>(z);
      VOLCSEIS_UNROLL
      for (std::size_t r = 0; r < radix; ++r) rows.write(first + j + r * stride, z[r]);
    }
  }
}

template <bool inverse, class Rows>
void pass(const FftTables& tables, Rows rows, std::size_t count, std::size_t length) {
  const float* roots = tables.roots;
  if (length == 8) return pass_of<inverse, 8, 8>(roots, rows, count, length);
  if (length == 64) return pass_of<inverse, 8, 64>(roots, rows, count, length);
  if (length == 512) return pass_of<inverse, 8, 512>(roots, rows, count, length);
  if (length == 4096) return pass_of<inverse, 8, 4096>(roots, rows, count, length);
  if (radix_for(length) == 8) return pass_of<inverse, 8>(roots, rows, count, length);
  pass_of<inverse, 4>(roots, rows, count, length);
}

// Where a step of a transposition takes a lane of the upper or lower row from. Blocks of four lanes
// and more swap across the diagonal. Within those the rows are interleaved, in one instruction.
constexpr std::size_t source_of(std::size_t lane, std::size_t size, bool lower) {
  if (size < 4) return lane % 2 * kWidth + lane / 4 * 4 + lane % 4 / 2 + (lower ? 2 : 0);
  return ((lane & size) != 0 ? kWidth + lane - size : lane) + (lower ? size : 0);
}

template <std::size_t size, std::size_t... lane>
VOLCSEIS_INLINE void exchange(Vec& a, Vec& b) {
  if constexpr (sizeof...(lane) < kWidth) {
    exchange<size, lane..., sizeof...(lane)>(a, b);
  } else {
    const Vec upper = VOLCSEIS_SHUFFLE(a, b, source_of(lane, size, false)...);
    b = VOLCSEIS_SHUFFLE(a, b, source_of(lane, size, true)...);
    a = upper;
  }
}

template <std::size_t size = kWidth / 2>
VOLCSEIS_INLINE void transpose(Vec* v) {
  VOLCSEIS_UNROLL
  for (std::size_t row = 0; row < kWidth; ++row) {
    if ((row & size) == 0) exchange<size>(v[row], v[row | size]);
  }
  if constexpr (size > 1) transpose<size / 2>(v);
}

VOLCSEIS_INLINE void transpose_rows(float* rows, std::size_t stride) {
  Vec v[kWidth];
  VOLCSEIS_UNROLL
  for (std::size_t row = 0; row < kWidth; ++row) v[row] = load(rows + row * stride);
  transpose(v);
  VOLCSEIS_UNROLL
  for (std::size_t row = 0; row < kWidth; ++row) store(rows + row * stride, v[row]);
}

// The twiddle factors between the two steps, for the square of rows from `first` on. One table of
// them all would crowd the level-1 cache, so each is the product of two from small tables.
template <bool conjugate>
VOLCSEIS_INLINE Complex crossed(const FftTables& tables, std::size_t first, std::size_t l,
                                Complex z) {
  if (l == 0) return z;
  const Complex within = get(tables.within, l);
  const float* between = tables.between + 2 * (first + l);
  return times<conjugate>(times<conjugate>(z, within.re, within.im), between[0], between[1]);
}

void forward_across(const FftTables& tables, std::size_t first, float* rows) {
  transpose_rows(rows, kRow);
  transpose_rows(rows + kWidth, kRow);
  Complex z[kWidth];
  VOLCSEIS_UNROLL
  for (std::size_t l = 0; l < kWidth; ++l) z[l] = crossed<false>(tables, first, l, get(rows, l));
  butterfly<false, kWidth>(z);
  VOLCSEIS_UNROLL
  for (std::size_t l = 0; l < kWidth; ++l) put(rows, l, z[l]);
}

struct Product {
  const float* data;
  const float* pattern;
  Apart<float> result;
};

void inverse_across(const FftTables tables, const Product& product, std::size_t first) {
  const float* data = product.data + first * kRow;
  const float* pattern = product.pattern + first * kRow;
  const Apart<float> rows = product.result.from(first);
  Complex z[kWidth];
  VOLCSEIS_UNROLL
  for (std::size_t l = 0; l < kWidth; ++l) {
    const Complex factor = get(pattern, l);
    z[l] = times<true>(get(data, l), factor.re, factor.im);
  }
  butterfly<true, kWidth>(z);
  Vec real[kWidth];
  VOLCSEIS_UNROLL
  for (std::size_t l = 0; l < kWidth; ++l) {
    const Complex value = crossed<true>(tables, first, l, z[l]);
    real[l] = value.re;
    // Prefetch the next square's spectra, a little at each step, while the sums go on.
    for (std::size_t at = (kWidth + l) * kRow; at < (kWidth + l + 1) * kRow; at += kLanes) {
      __builtin_prefetch(data + at);
      __builtin_prefetch(pattern + at);
    }
    store(rows.imaginary + l * kWidth, value.im);
  }
  transpose(real);
  VOLCSEIS_UNROLL
  for (std::size_t l = 0; l < kWidth; ++l) store(rows.real + l * kWidth, real[l]);
  transpose_rows(rows.imaginary, kWidth);
}

// Finishes the transforms of `length` rows that lie in `count` rows from `first` on.
void forward_from(const FftTables& tables, float* all, std::size_t first, std::size_t count,
                  std::size_t length) {
  if (count > length && count > kLeafRows) {
    for (std::size_t at = 0; at < count; at += length) {
      forward_from(tables, all, first + at, length, length);
    }
  } else if (length > 1) {
    pass<false>(tables, InPlace{all + first * kRow}, count, length);
    forward_from(tables, all, first, count, length / radix_for(length));
  } else {
    for (std::size_t row = first; row < first + count; row += kWidth) {
      forward_across(tables, row, all + row * kRow);
    }
  }
}

// The mirror image of forward_from.
void inverse_to(const FftTables& tables, const Product& product, std::size_t first,
                std::size_t count, std::size_t length) {
  if (count > length && count > kLeafRows) {
    for (std::size_t at = 0; at < count; at += length) {
      inverse_to(tables, product, first + at, length, length);
    }
  } else if (length > 1) {
    inverse_to(tables, product, first, count, length / radix_for(length));
    pass<true>(tables, product.result.from(first), count, length);
  } else {
    for (std::size_t row = first; row < first + count; row += kWidth) {
      inverse_across(tables, product, row);
    }
  }
}

void forward(const FftTables& tables, const float* real, const float* imaginary, float* spectrum) {
  const std::size_t rows = tables.rows;
  pass<false>(tables, Entering{{real, imaginary}, spectrum}, rows, rows);
  forward_from(tables, spectrum, 0, rows, rows / radix_for(rows));
}

void correlate(const FftTables& tables, const float* data, const float* pattern, float* real,
               float* imaginary) {
  inverse_to(tables, {data, pattern, {real, imaginary}}, 0, tables.rows, tables.rows);
}

// Applies a vector operation to the last few elements too, through a copy, so that a sample's
// rounding does not depend on where a range happens to end.
VOLCSEIS_INLINE Vec load_some(const float* from, std::size_t count) {
  Vec value{};
  __builtin_memcpy(&value, from, count * sizeof(float));
  return value;
}

VOLCSEIS_INLINE void store_some(float* to, Vec value, std::size_t count) {
  __builtin_memcpy(to, &value, count * sizeof(float));
}

// The stores are aligned, because one that straddles two cache lines costs more than two such
// loads.
void accumulate(const float* values, const float* gains, float weight, std::size_t count,
                float* sums) {
  constexpr std::size_t bytes = kWidth * sizeof(float);
  const std::size_t skew = reinterpret_cast<std::size_t>(sums) % bytes / sizeof(float);
  const auto sum_at = [&](std::size_t i) {
    return load(sums + i) + load(values + i) * (weight * load(gains + i));
  };
  if (count < kWidth) {
    store_some(sums, load_some(sums, count) + load(values) * (weight * load(gains)), count);
    return;
  }
  // The two ends are worked out before the middle changes, and may then overlap it.
  const Vec head = sum_at(0);
  const Vec tail = sum_at(count - kWidth);
  for (std::size_t i = kWidth - skew; i + kWidth <= count; i += kWidth) store(sums + i, sum_at(i));
  store(sums, head);
  store(sums + count - kWidth, tail);
}

VOLCSEIS_INLINE Vec finished(Vec value, float gain, float noise) {
  Vec r = smaller(larger(gain * value, Vec{} - 1), Vec{} + 1);
  if (noise == 1) return r;
  const Vec square = noise + r * r * (1 - noise);
  for (std::size_t lane = 0; lane < kWidth; ++lane) r[lane] /= __builtin_sqrtf(square[lane]);
  return r;
}

void finish(float* values, float gain, float noise, std::size_t count) {
  std::size_t i = 0;
  for (; i + kWidth <= count; i += kWidth)
    store(values + i, finished(load(values + i), gain, noise));
  store_some(values + i, finished(load_some(values + i, count - i), gain, noise), count - i);
}

Extremes extremes(const float* values, std::size_t count) {
  Vec low = load_some(values + count / kWidth * kWidth, count % kWidth);
  Vec high = low;
  for (std::size_t i = 0; i + kWidth <= count; i += kWidth) {
    low = smaller(low, load(values + i));
    high = larger(high, load(values + i));
  }
  Extremes result{0, 0};
  for (std::size_t lane = 0; lane < kWidth; ++lane) {
    if (low[lane] < result.lowest) result.lowest = low[lane];
    if (high[lane] > result.highest) result.highest = high[lane];
  }
  return result;
}

}  // namespace

constinit const CorrelationLoops correlation_loops{kWidth,     forward, correlate,
                                                   accumulate, finish,  extremes};

}  // namespace volcseis::VOLCSEIS_LEVEL
