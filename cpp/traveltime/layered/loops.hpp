// The look-up of sixteen sources at once in the coarse tables, compiled for each CPU level.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"
#include "traveltime/query.hpp"

namespace volcseis {

// Columns are evenly spaced within each doubling of (1 km + distance). So the leading bits of that
// float are the column, and the remaining bits are the place within it.
constexpr unsigned kColumnBits = 5;
constexpr unsigned kColumnsPerOctave = 1U << kColumnBits;

struct TabulatedStation {
  const float* values;  // (rows, columns, 2): both quantities over the straight-line distance
  int columns;
  float east;
  float north;
  float depth;
};

// Sources in the lanes, each with the row of the tables that is just above it.
struct PlacedSources {
  Lanes east;
  Lanes north;
  Lanes depth;
  Lanes below_row;  // as a share of the way to the next row
  int row[kLanes];
  std::size_t lanes;  // in use: all of them, or the first half
};

struct LayeredLoops {
  // Each observed value less its bilinear interpolation. Unused lanes are left as they were.
  void (*residuals)(const TabulatedStation* stations, const Query* queries, std::size_t count,
                    const PlacedSources& sources, Lanes* out);
};

VOLCSEIS_FOR_EACH_LEVEL(LayeredLoops, layered_loops)

}  // namespace volcseis
