// From a grid node to the top of its peak, for any smooth objective.
#pragma once

#include <cstdint>
#include <functional>

#include "search/volume.hpp"

namespace volcseis {

struct Slope {
  double value;
  Point gradient;
  Matrix curvature;  // a positive semi-definite guess at minus the Hessian
};

struct Summit {
  Point point;
  double value;
};

// After the first step the curvature is learnt from the gradients (BFGS), or is always the
// objective's own, which for a sum of squares makes the method Gauss-Newton.
enum class Curvature : std::uint8_t { learnt, given };

// Newton ascent that stays in the volume and slides along its sides and the ground. The
// first step is at most `first_step` km long.
Summit climb(const std::function<Slope(const Point&)>& objective, const Volume& volume, Point start,
             double first_step, Curvature curvature = Curvature::learnt);

}  // namespace volcseis
