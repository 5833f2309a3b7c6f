#include "misfit/whole_error.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

#include "misfit/correlated.hpp"
#include "search/region.hpp"

namespace volcseis {
namespace {

// How many of an event's own residuals the catalogue's sizes count for.
constexpr double kPriorDof = 12;

std::vector<double> shared_part(const Event& event, const TravelTimes& tables, const Traced& traced,
                                std::span<const double> learned, const ErrorSizes& sizes,
                                const Context& context) {
  std::vector<double> shared = model_covariance(event, tables, traced, sizes.terms);
  for (double& value : shared) value *= sizes.model * sizes.model;
  const std::size_t count = event.picks.size();
  const std::size_t members = learned.size() / count;
  for (std::size_t i = 0; i < count && members > 0; ++i) {
    context.check();
    const auto own = learned.subspan(i * members, members);
    for (std::size_t j = i; j < count; ++j) {
      shared[i * count + j] +=
          std::inner_product(own.begin(), own.end(), learned.subspan(j * members).begin(), 0.0);
    }
  }
  return shared;
}

// The covariance about the reported point. `scale` has been told that chi-square is at least what
// was expected, and `added` makes it so.
Matrix sampled(ArrivalMisfit& misfit, const Whitening& whitening, const Event& event,
               const Point& centre, std::span<const Mode> modes, const ErrorScale& scale,
               double added, const Context& context) {
  const std::vector<float> factor = whitening.packed();
  return credible_covariance(
      [&](std::span<const Point> points, std::span<double> out) {
        context.check();
        misfit.whitened_chi_square(factor, points, out);
        for (double& value : out) value += added;
        scale.to_minus_log_density(out);
      },
      event.volume, centre, modes);
}

}  // namespace

WholeError whole_error(const Event& event, const TravelTimes& tables, const Hypocentre& found,
                       std::span<const std::uint8_t> outliers, std::span<const double> learned,
                       const ErrorSizes& sizes, const Context& context) {
  ArrivalMisfit misfit(event.picks, tables);
  const Traced at = misfit.trace(found.point);
  const std::vector<double> shared = shared_part(event, tables, at, learned, sizes, context);
  const Whitening whitening({event.picks, outliers, shared, sizes.noise, 1}, context);
  const Whitening::Fit fit = whitening.fit(at, event.volume);

  // Large residuals widen the error. Small ones do not narrow it, since station corrections make
  // them small and leave the place as wrong as it was.
  const double dof = static_cast<double>(std::ranges::count(outliers, 0)) -
                     static_cast<double>(event.volume.free_axes() + 1);
  const double added = std::max(0.0, dof - fit.chi_square);
  const ErrorScale scale(kPriorDof, dof, event.volume, fit.chi_square + added);
  std::vector<Mode> modes{{found.point, scaled(fit.best.covariance, scale.variance())}};
  add_ring_modes(modes, stations_of(event, tables), event.volume, scale, [&](const Point& point) {
    Quadratic there = whitening.least_squares(misfit.trace(point));
    there.value -= added / 2;
    return there;
  });
  misfit.anchor(at);
  const Matrix covariance =
      sampled(misfit, whitening, event, found.point, modes, scale, added, context);

  const auto [time, variance, slope] = whitening.origin(at);
  const double offset = time - found.time;
  return {covariance,
          std::sqrt(scale.variance() * variance + dot(slope, times(covariance, slope)) +
                    offset * offset),
          fit.chi_square};
}

}  // namespace volcseis
