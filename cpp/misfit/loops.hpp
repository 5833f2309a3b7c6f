// Misfits of sixteen trial sources at once, compiled for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis {

// One window's value at each station. A station without one has weight 0.
struct Observations {
  const float* values;
  const float* weights;  // one over the variance
  std::size_t count;
};

// The velocity scale is a factor 1 + s on every path term, which allows for a common error in the
// model's speeds or Q. The change s stays within two bounds, and adds damping * s^2 to chi-square.
struct ScalePrior {
  float damping;
  float least;
  float most;
};

struct MisfitLoops {
  // The sum over pairs of w_i w_j |r_i - r_j|.
  void (*pair_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
  // The sum of w (r - mean)^2, about the mean with the same weights.
  void (*square_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
  // Chi-square of correlated residuals about their best common value. For each residual in turn,
  // `factor` has its row of the covariance's Cholesky factor, with one over the pivot in the
  // pivot's place, and then its element of the unit vector along which a common value moves the
  // whitened residuals. The residuals are overwritten.
  void (*whitened_sum)(Lanes* residuals, const float* factor, std::size_t count, Lanes& out);
  // On entry the rows hold minus the quantity and minus the distance, as `Network` gives them. On
  // return they hold the path terms and the predictions of `PathLaw`.
  void (*predict)(Lanes* path_terms, Lanes* predictions, std::size_t count, std::size_t lanes,
                  float scale, float spreading);
  // Chi-square after the best constant is removed. Each of the blocks has a row for each station.
  void (*demeaned_sums)(const Observations& data, const Lanes* predictions, std::size_t blocks,
                        Lanes* out);
  // Chi-square after the best constant and the best velocity scale are removed.
  void (*scaled_sum)(const Observations& data, const Lanes* predictions, const Lanes* path_terms,
                     ScalePrior prior, Lanes& out);
  // The same fit in float64, for the first half of the lanes. `out` gets a row for each station's
  // residual, then one for the change of scale, and one for the constant.
  void (*fit_line)(const Observations& data, const Lanes* predictions, const Lanes* path_terms,
                   double damping, double least, double most, double* out);
  // Equation 4 of Ogiso and Yomogida (2021), for amplitudes that are scaled to a unit vector.
  // `bound` gets the lower value that the least-squares source amplitude would give. Weights are 0
  // or 1.
  void (*linear_sum)(const Observations& data, const Lanes* decays, Lanes& out, Lanes& bound);
  // The squared length of the sum of unit phasors, at turns - frequency * d + glide * d^2 / 2,
  // where d is a time less the stations' mean. Weights are 0 or 1.
  void (*phasor_sum)(const Observations& turns, const Lanes* times, float frequency, float glide,
                     Lanes& out);
};

VOLCSEIS_FOR_EACH_LEVEL(MisfitLoops, misfit_loops)

}  // namespace volcseis
