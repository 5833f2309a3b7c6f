// The inner loops of correlation, compiled once for each CPU level.
#pragma once

#include <cstddef>

namespace volcseis {

// A complex signal of rows x width samples is stored as rows of `width` real parts and `width`
// imaginary parts. Its spectrum has the same size, in an order that only these loops know.
struct FftTables {
  std::size_t rows;
  const float* roots;  // exp(-2 pi i k / rows) as pairs
  const float* cross;  // exp(-2 pi i lane reversed(row) / size), in transposed squares
};

struct Extremes {
  float lowest;
  float highest;
};

struct CorrelationLoops {
  std::size_t width;

  void (*forward)(const FftTables& tables, const float* real, const float* imaginary,
                  float* spectrum);

  // The circular correlation of two signals, from their spectra. `work` has a spectrum's size.
  void (*correlate)(const FftTables& tables, const float* data, const float* pattern, float* work,
                    float* real, float* imaginary);

  // sums += weight * values * gains
  void (*accumulate)(const float* values, const float* gains, float weight, std::size_t count,
                     float* sums);

  // r = clamp(gain * value), then r / sqrt(r^2 + noise (1 - r^2)), which is r when noise is 1.
  void (*finish)(float* values, float gain, float noise, std::size_t count);

  Extremes (*extremes)(const float* values, std::size_t count);
};

namespace baseline {
extern const CorrelationLoops correlation_loops;
}
namespace avx2 {
extern const CorrelationLoops correlation_loops;
}
namespace avx512 {
extern const CorrelationLoops correlation_loops;
}

}  // namespace volcseis
