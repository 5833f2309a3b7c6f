// The inner loops of correlation, compiled once for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis {

// A complex signal of rows x width samples is stored as rows of `width` real parts and `width`
// imaginary parts. Its spectrum has the same size, in an order that only these loops know.
struct FftTables {
  std::size_t rows;
  const float* roots;  // pair n + k is exp(-2 pi i k / n), for n a power of two up to rows
  // The twiddle factor exp(-2 pi i lane reversed(row) / size) is the product of two. `within`
  // depends on the row's place in its square of `width` rows, and has a row for each lane.
  // `between` depends on the square, and has a complex pair for each lane.
  const float* within;
  const float* between;
};

struct Extremes {
  float lowest;
  float highest;
};

struct CorrelationLoops {
  std::size_t width;

  void (*forward)(const FftTables& tables, const float* real, const float* imaginary,
                  float* spectrum);

  // The circular correlation of two signals, from their spectra.
  void (*correlate)(const FftTables& tables, const float* data, const float* pattern, float* real,
                    float* imaginary);

  // sums += weight * values * gains
  void (*accumulate)(const float* values, const float* gains, float weight, std::size_t count,
                     float* sums);

  // r = clamp(gain * value), then r / sqrt(r^2 + noise (1 - r^2)), which is r when noise is 1.
  void (*finish)(float* values, float gain, float noise, std::size_t count);

  Extremes (*extremes)(const float* values, std::size_t count);
};

// Smaller samples change nothing, and their products would be subnormal, which is slow.
constexpr float kNegligible = 1e-18F;

// The mean and the largest absolute value of some samples, after the first sample is subtracted
// from all. That removes a large offset without rounding.
struct Spread {
  double mean;
  double peak;
};

struct WindowLoops {
  Spread (*spread)(const double* samples, std::size_t count);

  // out = scale * (samples - samples[0] - mean). Its running sum and sum of squares go on from
  // sums[0] and squares[0].
  void (*running_sums)(const double* samples, std::size_t count, double mean, double scale,
                       float* out, double* sums, double* squares);

  // One over each window's norm about its mean, or 0 if its square is under `least`. Returns the
  // count of those.
  std::size_t (*gains)(const double* sums, const double* squares, std::size_t length, double least,
                       std::size_t count, float* out);

  // Multiplies by `gain`. It works on whole vectors, and so may write past the end.
  void (*rescale)(float* values, float gain, std::size_t count);
};

VOLCSEIS_FOR_EACH_LEVEL(CorrelationLoops, correlation_loops)
VOLCSEIS_FOR_EACH_LEVEL(WindowLoops, window_loops)

}  // namespace volcseis
