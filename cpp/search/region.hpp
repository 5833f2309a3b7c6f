// How far from its best point a source may be, for any misfit.
#pragma once

#include <array>
#include <functional>
#include <span>
#include <vector>

#include "search/climb.hpp"
#include "search/genetic.hpp"
#include "search/volume.hpp"

namespace volcseis {

// A minimum of the misfit, and the covariance that linearising there gives.
struct Mode {
  Point point;
  Matrix covariance;
};

// The data's errors are known up to a factor, which the residuals help to fix (Jordan and Sverdrup
// 1981). With that factor integrated out, the density is a power of trust + chi-square.
class ErrorScale {
 public:
  // `trust` is how many residuals the stated errors are worth, and `spare` how many there are
  // beyond the unknowns. `least` is chi-square at the best point.
  ErrorScale(double trust, double spare, const Volume& volume, double least);

  // The factor on the stated variances.
  [[nodiscard]] double variance() const { return variance_; }

  // Beyond this chi-square a minimum holds no probability worth sampling.
  [[nodiscard]] double plausible() const { return plausible_; }

  void to_surprise(std::span<double> chi_squares) const;

 private:
  double trust_;
  double power_;
  double variance_;
  double plausible_;
};

// Adds a minimum, unless it is within one standard deviation of an earlier one.
void add_mode(std::vector<Mode>& modes, const Mode& mode);

// Stations along a line cannot tell where around it the source is. If they are nearly on one, this
// adds modes along that circle, which is too thin and curved for the sampler to find by itself.
// `objective` is minus half of chi-square.
void add_arc(std::vector<Mode>& modes, std::span<const Point> stations, const Volume& volume,
             const ErrorScale& scale, const std::function<Slope(const Point&)>& objective);

// The inverse of `information`, bounded by the volume where that says nothing.
Matrix bounded_covariance(Matrix information, const Volume& volume);

// The covariance about `centre` whose 95 % ellipsoid holds 95 % of the probability, by
// importance sampling. So it allows for curved valleys, rival minima and the volume's sides.
// `surprise` is minus the logarithm of the probability density, plus any constant.
Matrix credible_covariance(const Misfit& surprise, const Volume& volume, const Point& centre,
                           std::span<const Mode> modes);

// How far one can go from a point along each axis, backwards and forwards, before the misfit has
// risen by `rise` or the volume ends (Berger et al. 2011).
std::array<Point, 2> axis_ranges(const Misfit& misfit, const Volume& volume, const Point& point,
                                 double rise);

}  // namespace volcseis
