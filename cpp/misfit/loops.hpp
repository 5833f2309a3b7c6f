// Misfits of sixteen trial sources at once, compiled for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis {

// One window's values at the stations. A station without one has weight 0.
struct Data {
  const float* values;
  const float* weights;  // on the squares
  std::size_t count;
};

// A factor 1 + s on a part of the prediction, which adds stiffness * s^2 to chi-square.
struct Stretch {
  float stiffness;
  float least;
  float most;
};

struct MisfitLoops {
  // The sum over pairs of w_i w_j |r_i - r_j|.
  void (*pair_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
  // The sum of w (r - mean)^2, about the mean with the same weights.
  void (*square_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
  // From minus the tables' values to predictions: the first becomes the lever, scale * value, and
  // the second the lever less spreading * ln(distance).
  void (*predict)(Lanes* levers, Lanes* predictions, std::size_t count, std::size_t lanes,
                  float scale, float spreading);
  // Chi-square, least over a constant, for each of several blocks with a row for each station.
  void (*level_sums)(const Data& data, const Lanes* predictions, std::size_t blocks, Lanes* out);
  // Chi-square, least over a constant and the stretch.
  void (*stretched_sum)(const Data& data, const Lanes* predictions, const Lanes* levers,
                        Stretch stretch, Lanes& out);
  // The same fit in float64 for the first half of the lanes. `out` gets a row of that half for each
  // station's residual, then one for the stretch and one for the constant.
  void (*fit_line)(const Data& data, const Lanes* predictions, const Lanes* levers,
                   double stiffness, double least, double most, double* out);
  // Equation 4 of Ogiso and Yomogida (2021) for values of unit length, and its lower bound with the
  // best source amplitude. Weights are 0 or 1.
  void (*linear_sum)(const Data& data, const Lanes* decays, Lanes& out, Lanes& bound);
  // The squared length of the sum of unit phasors, at turns - frequency * d + glide * d^2 / 2,
  // where d is a time less the stations' mean. Weights are 0 or 1.
  void (*phasor_sum)(const Data& turns, const Lanes* times, float frequency, float glide,
                     Lanes& out);
};

VOLCSEIS_FOR_EACH_LEVEL(MisfitLoops, misfit_loops)

}  // namespace volcseis
