// The covariance of the travel times from one source, where the velocity model is wrong.
// _inference/model_error.py describes the terms and gives their sizes.
#pragma once

#include <span>

#include "search/volume.hpp"

namespace volcseis {

// Standard deviations of the logarithm of slowness, as multiples of that of the field.
struct ModelErrorTerms {
  double all_speeds;
  double s_speeds;
  double s_field;
  double carapace;
  double relief;  // for each km of height
  double site;    // over a km of the ray
  double correlation_km;
};

struct TimedRay {
  Point receiver;
  double time;
  bool is_s;
};

// `out` gets the square matrix in s^2, for a field whose standard deviation is 1. Where the volume
// has no ground, the receivers stand for it.
void time_covariance(const Point& source, std::span<const TimedRay> rays, const Volume& volume,
                     const ModelErrorTerms& terms, std::span<double> out);

}  // namespace volcseis
