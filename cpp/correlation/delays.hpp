// Delays between stations, from the correlation of their envelopes or spectrograms.
#pragma once

#include <cstdint>
#include <span>

#include "correlation/pairs.hpp"
#include "runtime/context.hpp"

namespace volcseis {

// Where `measure_delays` writes its results.
struct StationDelays {
  // (pairs, lags). For i < j, in the order of rows, Pearson's coefficient with j later by the lag.
  std::span<float> correlations;
  // For each station: its delay in samples, and the mean of its pairs' peaks. NaN without a signal.
  std::span<double> delays;
  std::span<double> qualities;
  // The features without their means, scaled to an energy of 1 at each station.
  std::span<float> normalized;
  double* sharpness;   // the median of the peaks' curvature over their height
  double* burstiness;  // 1 if the energy is even in time, and more if it comes in common bursts
};

// `features` is (stations, bands, samples) and `valid` (stations, samples). `reaches` is the most
// samples by which each pair can be out of step.
void measure_delays(const DelayShape& shape, std::span<const double> features,
                    std::span<const std::uint8_t> valid, std::span<const std::int32_t> reaches,
                    const StationDelays& out, const Context& context);

}  // namespace volcseis
