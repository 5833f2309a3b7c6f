// Sums of products in float64, for short filters and few lags; compiled for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis {

constexpr std::size_t kLagsAtOnce = 16;

struct DirectLoops {
  // out[k] += the sum over t of x[t] y[t + k]. `lags` is a multiple of kLagsAtOnce. Every lag is
  // summed in the same order, so a value does not depend on where the call begins.
  void (*lagged_sums)(const double* x, const double* y, std::size_t length, std::size_t lags,
                      double* out);
  double (*dot)(const double* x, const double* y, std::size_t length);
  // The largest absolute value.
  double (*largest)(const double* x, std::size_t length);
};

VOLCSEIS_FOR_EACH_LEVEL(DirectLoops, direct_loops)

}  // namespace volcseis
