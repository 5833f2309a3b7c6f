// Misfits of sixteen trial sources at once, compiled for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis {

// Columns are evenly spaced within each doubling of 1 km + distance, so that the bits of that
// float are the column and the place in it.
constexpr unsigned kColumnBits = 5;
constexpr unsigned kColumnsPerOctave = 1U << kColumnBits;

// Time over straight-line distance, for P and S in turn; a row for each depth.
struct SlownessTable {
  const float* values;
  int columns;
};

struct Sources {
  Lanes east;
  Lanes north;
  Lanes depth;
  Lanes below_row;  // as a share of the way to the next
  int row[kLanes];
};

// A station's P and S. The residual of a phase that was not picked goes to a spare slot.
struct Reading {
  SlownessTable table;
  float east;
  float north;
  float depth;
  float time[2];
  std::size_t slot[2];
};

struct MisfitLoops {
  // Each time less its travel time.
  void (*residuals)(const Reading* readings, std::size_t count, const Sources& sources, Lanes* out);
  // The sum over pairs of w_i w_j |r_i - r_j|.
  void (*pair_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
  // The sum of w (r - mean)^2, about the mean with the same weights.
  void (*square_sum)(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out);
};

namespace baseline {
extern const MisfitLoops misfit_loops;
}
namespace avx2 {
extern const MisfitLoops misfit_loops;
}
namespace avx512 {
extern const MisfitLoops misfit_loops;
}

}  // namespace volcseis
