// From a grid node to the top of its peak, for any smooth objective.
#pragma once

#include <array>
#include <functional>

#include "search/volume.hpp"

namespace volcseis {

using Matrix = std::array<Point, 3>;

struct Slope {
  double value;
  Point gradient;
  Matrix curvature;  // a positive semi-definite guess at minus the Hessian
};

struct Summit {
  Point point;
  double value;
};

// Quasi-Newton ascent that stays in the volume and slides along its sides and the ground. The
// first step is at most `first_step` km long.
Summit climb(const std::function<Slope(const Point&)>& objective, const Volume& volume, Point start,
             double first_step);

}  // namespace volcseis
