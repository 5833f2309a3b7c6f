// How far from its best point a source may be, for any misfit.
#pragma once

#include <array>
#include <span>

#include "search/genetic.hpp"
#include "search/volume.hpp"

namespace volcseis {

// A minimum of the misfit, and the covariance that linearising there gives.
struct Mode {
  Point point;
  Matrix covariance;
};

// The inverse of `information`, bounded by the volume where that says nothing.
Matrix bounded_covariance(Matrix information, const Volume& volume);

// The covariance about the first mode whose 95 % ellipsoid holds 95 % of the probability, by
// importance sampling. So it allows for curved valleys, rival minima and the volume's sides.
// `surprise` is minus the logarithm of the probability density, plus any constant.
Matrix credible_covariance(const Misfit& surprise, const Volume& volume,
                           std::span<const Mode> modes);

// How far one can go from a point along each axis, backwards and forwards, before the misfit has
// risen by `rise` or the volume ends (Berger et al. 2011).
std::array<Point, 2> axis_ranges(const Misfit& misfit, const Volume& volume, const Point& point,
                                 double rise);

}  // namespace volcseis
