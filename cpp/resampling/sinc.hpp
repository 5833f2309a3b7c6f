// Band-limited interpolation at any ratio of rates, which SciPy's rational resampler cannot do
// for a drifting clock.
#pragma once

#include <span>
#include <vector>

#include "runtime/context.hpp"

namespace volcseis {

// The filter reaches this many samples, of the slower of the two rates, to each side.
constexpr int kSincReach = 24;

constexpr double kMostStep = 1e5;

// It keeps its filters from one call to the next.
class Resampler {
 public:
  // output[j] is the input at position first + j * step, in input samples. A step above 1 filters
  // against aliasing. Past its ends the input repeats its end samples.
  void operator()(std::span<const double> input, double first, double step,
                  std::span<double> output, const Context& context);

 private:
  double dilation_ = 0;
  std::vector<double> bank_;
};

}  // namespace volcseis
