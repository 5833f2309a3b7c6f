#include "misfit/station_fit.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numbers>
#include <utility>
#include <vector>

#include "search/region.hpp"

namespace volcseis {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
// A damping so large that the velocity scale stays at 1.
constexpr double kFixedScale = 1e30;
constexpr int kMostRivals = 3;
constexpr double kSameKm = 0.05;
// An outlier is beyond so many standard errors.
constexpr double kOutlier = 5;

struct Minimum {
  Point point;
  double chi_square;
};

struct Solution {
  Point reported;
  std::vector<Minimum> minima;  // with a free velocity scale; best first
  double damping;
};

// The fit of one window's values, from which stations can be left out and put back.
class WindowFit {
 public:
  WindowFit(const Forward& forward, const Tiles& tiles, const StationFitOptions& options,
            std::span<const double> values, std::span<const double> errors)
      : forward_(forward),
        tiles_(tiles),
        options_(options),
        count_(forward.stations()),
        predicted_(count_),
        values_(count_),
        weights_(count_),
        inverse_errors_(count_) {
    for (std::size_t i = 0; i < count_; ++i) {
      if (!std::isfinite(values[i]) || !(errors[i] > 0)) continue;
      set_error(i, errors[i]);
      mean_ += (values[i] - mean_) / static_cast<double>(++live_);
    }
    for (std::size_t i = 0; i < count_; ++i) {
      if (weights_[i] > 0) values_[i] = static_cast<float>(values[i] - mean_);
    }
    if (!options.linear) return;
    double length = 0;
    for (std::size_t i = 0; i < count_; ++i)
      length += weights_[i] > 0 ? std::exp(2.0 * values_[i]) : 0;
    for (std::size_t i = 0; i < count_; ++i) {
      present_.push_back(weights_[i] > 0 ? 1 : 0);
      amplitudes_.push_back(present_[i] *
                            static_cast<float>(std::exp(1.0 * values_[i]) / std::sqrt(length)));
    }
  }

  // The degrees of freedom: the stations, less the coordinates and the constant.
  [[nodiscard]] double dof() const {
    return static_cast<double>(live_) - static_cast<double>(forward_.volume().free_axes()) - 1;
  }

  [[nodiscard]] bool has(std::size_t station) const { return weights_[station] > 0; }

  void use(std::size_t station, bool used) {
    weights_[station] =
        used ? static_cast<float>(inverse_errors_[station] * inverse_errors_[station]) : 0;
    live_ = used ? live_ + 1 : live_ - 1;
  }

  // The values as the grid scan takes them.
  [[nodiscard]] Observations scanned() const {
    return options_.linear ? Observations{amplitudes_.data(), present_.data(), count_}
                           : Observations{values_.data(), weights_.data(), count_};
  }

  [[nodiscard]] ErrorScale scale(double chi_square) const {
    return {options_.prior_dof, dof(), forward_.volume(), chi_square};
  }

  // Scattering and a rough model harm a long path more than a short one, so each error is enlarged
  // according to its path from the best node.
  void add_path_errors(std::span<double> errors) {
    thread_local Tiles::Scan scan;
    tiles_.scan(scanned(), scan);
    forward_.predict(std::span(&scan.best, 1), predicted_);
    const auto median = [&](const auto& value) {
      std::vector<double> values;
      for (std::size_t i = 0; i < count_; ++i) {
        if (has(i)) values.push_back(value(i));
      }
      std::ranges::sort(values);
      return values[values.size() / 2];
    };
    const auto path_term = [&](std::size_t i) {
      return std::abs(predicted_.path_terms()[i].lane[0]);
    };
    const double usual_path_term = std::max(1e-9, median(path_term));
    const double usual_error = median([&](std::size_t i) { return errors[i]; });
    for (std::size_t i = 0; i < count_; ++i) {
      if (!has(i)) continue;
      const double model = usual_error * std::clamp(path_term(i) / usual_path_term, 0.5, 3.0);
      errors[i] = std::hypot(errors[i], model) / std::numbers::sqrt2;
      set_error(i, errors[i]);
    }
  }

  // Scans the grid and descends from its best node, and on request from rival places too.
  Solution solve(bool with_rivals) {
    thread_local Tiles::Scan scan;
    tiles_.scan(scanned(), scan);
    // The scale's prior error is absolute, while the data's errors are known only up to a factor.
    // So the damping is set again once a first fit has estimated that factor.
    Solution solution{scan.best, {}, damping(1)};
    Minimum best = descend(scan.best, solution.damping, false);
    if (options_.scale_error > 0) {
      solution.damping = damping(scale(best.chi_square).variance());
      best = descend(best.point, solution.damping, false);
    }
    solution.minima.push_back(best);
    if (with_rivals) {
      for (const Point& start : rival_starts(scan, best)) {
        solution.minima.push_back(descend(start, solution.damping, false));
      }
      std::ranges::stable_sort(solution.minima, {}, &Minimum::chi_square);
    }
    solution.reported = solution.minima.front().point;
    if (!with_rivals || !options_.locate_unscaled) return solution;

    // The best point at a scale of 1 may lie in the basin of any of the minima.
    Minimum unscaled = descend(scan.best, kFixedScale, options_.linear);
    std::vector<Point> tried{best.point};
    if (norm(minus(unscaled.point, best.point)) > kSameKm) tried.clear();
    for (const Minimum& minimum : solution.minima) {
      const auto same = [&](const Point& other) {
        return norm(minus(other, minimum.point)) < kSameKm;
      };
      if (std::ranges::any_of(tried, same)) continue;
      tried.push_back(minimum.point);
      const Minimum other = descend(minimum.point, kFixedScale, options_.linear);
      if (other.chi_square < unscaled.chi_square) unscaled = other;
    }
    solution.reported = unscaled.point;
    return solution;
  }

  Matrix covariance(const Solution& solution) {
    const ErrorScale factor = scale(solution.minima.front().chi_square);
    std::vector<Mode> modes;
    for (const auto& [point, chi_square] : solution.minima) {
      if (!modes.empty() && chi_square > factor.plausible()) break;
      const Matrix curvature = quadratic(point, solution.damping, false).curvature;
      add_mode(modes, {point, bounded_covariance(scaled(curvature, 1 / factor.variance()),
                                                 forward_.volume())});
    }
    std::vector<Point> stations;
    for (std::size_t i = 0; i < count_; ++i) {
      if (has(i)) stations.push_back(forward_.station(i));
    }
    add_ring_modes(modes, stations, forward_.volume(), factor,
                   [&](const Point& point) { return quadratic(point, solution.damping, false); });
    const ScalePrior prior{static_cast<float>(solution.damping),
                           static_cast<float>(options_.least_scale_change),
                           static_cast<float>(options_.most_scale_change)};
    const auto minus_log_density = [&](std::span<const Point> points, std::span<double> out) {
      for (std::size_t first = 0; first < points.size(); first += kLanes) {
        const std::size_t size = std::min(kLanes, points.size() - first);
        forward_.predict(points.subspan(first, size), predicted_);
        Lanes sums;
        forward_.loops().scaled_sum({values_.data(), weights_.data(), count_}, predicted_.values(),
                                    predicted_.path_terms(), prior, sums);
        std::copy_n(sums.lane, size, out.begin() + static_cast<std::ptrdiff_t>(first));
      }
      factor.to_minus_log_density(out);
    };
    return credible_covariance(minus_log_density, forward_.volume(), solution.reported, modes);
  }

  // Fills in the offset, the change of scale and the residuals at the reported point.
  void report(const Solution& solution, StationFit& fit, std::span<double> residuals) {
    forward_.predict(std::span(&solution.reported, 1), predicted_);
    std::vector<Stencil> rows(count_ + 2);
    fit_line(options_.locate_unscaled ? kFixedScale : solution.damping, rows);
    fit.offset = rows[count_ + 1][0] + mean_;
    fit.scale_change = rows[count_][0];
    for (std::size_t i = 0; i < count_; ++i)
      residuals[i] = inverse_errors_[i] > 0 ? rows[i][0] : kNaN;
  }

  // Chi-square of the stations now in use, after one Gauss-Newton step from the solution.
  double chi_square_after_step(const Solution& solution) {
    const Quadratic at = quadratic(solution.minima.front().point, solution.damping, false);
    const Matrix inverse = bounded_covariance(at.curvature, forward_.volume());
    return -2 * at.value - dot(at.gradient, times(inverse, at.gradient));
  }

 private:
  void set_error(std::size_t station, double error) {
    inverse_errors_[station] = 1 / std::clamp(error, 1e-6, 1e6);
    weights_[station] = static_cast<float>(inverse_errors_[station] * inverse_errors_[station]);
  }

  [[nodiscard]] double damping(double variance) const {
    return options_.scale_error > 0 ? variance / (options_.scale_error * options_.scale_error)
                                    : kFixedScale;
  }

  // At the stencil's points: each station's residual after the best constant and velocity scale,
  // then the change of scale, and then the constant.
  void fit_line(double damping, std::span<Stencil> out) {
    forward_.loops().fit_line({values_.data(), weights_.data(), count_}, predicted_.values(),
                              predicted_.path_terms(), damping, options_.least_scale_change,
                              options_.most_scale_change, reinterpret_cast<double*>(out.data()));
  }

  Quadratic quadratic(const Point& point, double damping, bool linear) {
    const auto logarithmic = [&](std::span<Stencil> out) {
      fit_line(damping, out);
      for (std::size_t i = 0; i <= count_; ++i) {
        const double root =
            i == count_ ? std::sqrt(damping) : inverse_errors_[i] * static_cast<double>(has(i));
        for (double& value : out[i]) value *= root;
      }
      out[count_ + 1] = {};
    };
    const auto direct = [&](std::span<Stencil> out) {
      for (std::size_t lane = 0; lane < kStencil; ++lane) {
        double source = 0;
        for (std::size_t i = 0; i < count_; ++i) {
          out[i][lane] = std::exp(std::max<double>(-300, predicted_.values()[i].lane[lane]));
          source += amplitudes_[i] / out[i][lane] / static_cast<double>(live_);
        }
        for (std::size_t i = 0; i < count_; ++i)
          out[i][lane] = amplitudes_[i] - present_[i] * source * out[i][lane];
      }
    };
    return linear ? forward_.quadratic(point, predicted_, std::ref(direct), count_)
                  : forward_.quadratic(point, predicted_, std::ref(logarithmic), count_ + 2);
  }

  Minimum descend(const Point& start, double damping, bool linear) {
    const Volume& volume = forward_.volume();
    const Maximum maximum =
        climb([&](const Point& point) { return quadratic(point, damping, linear); }, volume, start,
              std::ranges::max(volume.size()) / 20);
    return {maximum.point, -2 * maximum.value};
  }

  // Where to look for other minima: above and below the best one, and in the best tiles that lie
  // apart from each other and could hold a plausible minimum.
  std::vector<Point> rival_starts(Tiles::Scan& scan, const Minimum& best) {
    // The tiles hold predictions at a scale of 1, so they are compared with the best point's misfit
    // at that scale.
    const double unscaled = -2 * quadratic(best.point, kFixedScale, false).value;
    const double margin = scale(best.chi_square).plausible() - best.chi_square;
    const auto limit = static_cast<float>(options_.linear ? 1 : std::sqrt(unscaled + margin));
    const Point size = forward_.volume().size();
    const auto apart = [&](const Point& a, const Point& b) {
      const Point offset = minus(a, b);
      return 6 * std::abs(offset[0]) > size[0] || 6 * std::abs(offset[1]) > size[1] ||
             5 * std::abs(offset[2]) > size[2];
    };
    std::vector<std::size_t> open;
    for (std::size_t tile = 0; tile < scan.floors.size(); ++tile) {
      if (scan.floors[tile] < limit) open.push_back(tile);
    }
    // The stations lie near one plane, so a shallow source has a mirror image just above or below.
    std::vector<Point> starts;
    for (const double sign : {-1.0, 1.0}) {
      Point start = plus(best.point, {0, 0, sign * size[2] / 6});
      if (size[2] > 0 && forward_.volume().confine(start)) starts.push_back(start);
    }
    Point last = best.point;
    for (int count = 0; count < kMostRivals; ++count) {
      std::erase_if(open, [&](std::size_t tile) { return !apart(tiles_.middles()[tile], last); });
      if (open.empty()) break;
      last = tiles_.middles()[std::ranges::min(open, {},
                                               [&](std::size_t tile) { return scan.roots[tile]; })];
      starts.push_back(last);
    }
    return starts;
  }

  const Forward& forward_;
  const Tiles& tiles_;
  const StationFitOptions& options_;
  std::size_t count_;
  std::size_t live_ = 0;
  double mean_ = 0;
  Predicted predicted_;
  std::vector<float> values_;  // less their mean
  std::vector<float> weights_;
  std::vector<double> inverse_errors_;  // kept also for a station that is left out
  std::vector<float> amplitudes_;
  std::vector<float> present_;
};

// A wrong station drags the source towards it, and so may not have the largest residual. Each
// station is therefore left out in turn. One is dropped if the rest then fit better by far more
// than their own scatter. Returns whether one was.
bool drop_worst(WindowFit& window, const Solution& solution, double floor,
                std::span<std::uint8_t> dropped, const Context& context) {
  const double all = solution.minima.front().chi_square;
  if (window.dof() < 2 || all < kOutlier * kOutlier * floor) return false;
  const double needed = all / (1 + (window.dof() - 1) / (kOutlier * kOutlier));
  std::size_t worst = 0;
  double least = all;
  for (std::size_t i = 0; i < dropped.size(); ++i) {
    if (!window.has(i)) continue;
    context.check();
    window.use(i, false);
    // A new search is costly. For a mild misfit it is made only if a linear step promises much of
    // the needed gain. A gross misfit may have moved the solution too far for that test.
    const bool promising = all > 2 * kOutlier * kOutlier * floor ||
                           all - window.chi_square_after_step(solution) > needed / 2;
    const double rest = promising ? window.solve(false).minima.front().chi_square : all;
    window.use(i, true);
    if (rest < least) {
      least = rest;
      worst = i;
    }
  }
  if (all - least < kOutlier * kOutlier * std::max(floor, least / (window.dof() - 1))) return false;
  window.use(worst, false);
  dropped[worst] = 1;
  return true;
}

}  // namespace

StationFit fit_stations(const Forward& forward, const Tiles& tiles,
                        const StationFitOptions& options, std::span<const double> values,
                        std::span<double> errors, std::span<double> residuals,
                        std::span<std::uint8_t> dropped, const Context& context) {
  constexpr Point none{kNaN, kNaN, kNaN};
  StationFit fit{none, {none, none, none}, kNaN, kNaN, kNaN, kNaN};
  std::ranges::fill(residuals, kNaN);
  std::ranges::fill(dropped, 0);
  WindowFit window(forward, tiles, options, values, errors);
  if (window.dof() < 0) return fit;
  if (options.errors_grow_with_path) window.add_path_errors(errors);
  Solution solution = window.solve(true);
  const auto most = static_cast<int>(options.outlier_floor > 0 ? (window.dof() + 1) / 3 : 0);
  for (int count = 0;
       count < most && drop_worst(window, solution, options.outlier_floor * options.outlier_floor,
                                  dropped, context);
       ++count) {
    solution = window.solve(true);
  }
  window.report(solution, fit, residuals);
  fit.variance = window.scale(solution.minima.front().chi_square).variance();
  fit.covariance = window.covariance(solution);
  fit.point = solution.reported;
  fit.ceiling = forward.to_source(fit.point, fit.covariance);
  return fit;
}

Point best_node(const Forward& forward, const Tiles& tiles, const StationFitOptions& options,
                std::span<const double> values, std::span<const double> errors) {
  thread_local Tiles::Scan scan;
  tiles.scan(WindowFit(forward, tiles, options, values, errors).scanned(), scan);
  return scan.best;
}

void misfit_field(const Forward& forward, const Tiles& tiles, const StationFitOptions& options,
                  std::span<const double> values, std::span<const double> errors,
                  std::span<float> out) {
  const WindowFit window(forward, tiles, options, values, errors);
  tiles.field(window.scanned(), out);
}

}  // namespace volcseis
