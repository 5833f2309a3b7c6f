// A tremor source from one value at each station: a delay, or the logarithm of an amplitude.
#pragma once

#include <cstdint>
#include <span>

#include "misfit/forward.hpp"
#include "misfit/tiles.hpp"
#include "runtime/context.hpp"

namespace volcseis {

struct FitRule {
  bool linear;           // equation 4 of Ogiso and Yomogida (2021), in place of chi-square
  double stretch_error;  // of the lever, as a share; 0 if it is exact
  double least_stretch;
  double most_stretch;
  bool holds;  // report the best point without the stretch, which then only widens the errors
  // A station that the others contradict is left out, though not for a residual within five times
  // this share of its error. 0 keeps all.
  double drops;
  bool grows;  // half of each variance is the model's, which grows with the lever
  double trust;
};

struct StationFit {
  Point point;
  Matrix covariance;
  double ceiling;
  double offset;  // the constant that the values have over the predictions
  double stretch;
  double variance;  // the factor on the stated variances
};

// Values of NaN are missing, and all is NaN if too few are not. `residuals` is filled in for the
// `dropped` stations too, and `errors` become those that were used.
StationFit fit_stations(const Forward& forward, const Tiles& tiles, const FitRule& rule,
                        std::span<const double> values, std::span<double> errors,
                        std::span<double> residuals, std::span<std::uint8_t> dropped,
                        const Context& context);

// The scan alone: the node where the misfit is least.
Point best_node(const Forward& forward, const Tiles& tiles, const FitRule& rule,
                std::span<const double> values, std::span<const double> errors);

// The misfit at every node of the grid, without the stretch.
void misfit_field(const Forward& forward, const Tiles& tiles, const FitRule& rule,
                  std::span<const double> values, std::span<const double> errors,
                  std::span<float> out);

}  // namespace volcseis
