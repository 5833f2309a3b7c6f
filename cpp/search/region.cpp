#include "search/region.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <numbers>
#include <vector>

#include "search/quantiles.hpp"

namespace volcseis {
namespace {

constexpr std::size_t kDraws = 128;
constexpr int kMostRounds = 7;
constexpr double kEnoughSamples = 130;
// The mean of chi-square between its 92 and 98 % points, by degrees of freedom.
constexpr std::array<double, 4> kTailMean{1, 3.962, 6.127, 7.962};
constexpr double kNarrow = 0.2;  // stations are on a line if its width over length is less
constexpr double kLeastDof = 3;
// A minimum is plausible if its density is within exp(-this) of the best one's.
constexpr double kMostLogRatio = 10;
constexpr double kTailFrom = 0.92;
constexpr double kTailTo = 0.98;

// A draw from Student's t with two degrees of freedom, which has long tails and a cheap formula.
double draw(double uniform) { return (2 * uniform - 1) / std::sqrt(2 * uniform * (1 - uniform)); }

// The draws are a lattice, mirrored through its centre, because that gives steadier errors than
// random numbers do.
std::span<const Point> standard_draws(std::size_t round) {
  constexpr std::size_t rounds = 32;
  static const std::vector<Point> all = [] {
    constexpr Point strides{0.8191725133961645, 0.6710436067037893, 0.5497004779019703};
    std::vector<Point> draws(rounds * kDraws);
    for (std::size_t i = 0; i < draws.size(); i += 2) {
      for (std::size_t axis = 0; axis < 3; ++axis) {
        const double turns = 0.5 + (static_cast<double>(i) / 2 + 1) * strides[axis];
        draws[i][axis] = draw(std::clamp(turns - std::floor(turns), 1e-4, 1 - 1e-4));
      }
      draws[i + 1] = times(-1, draws[i]);
    }
    return draws;
  }();
  return std::span(all).subspan(round % rounds * kDraws, kDraws);
}

// The matrix that `whiten` applies, so that many points need no division.
Matrix inverse_root(const Matrix& lower) {
  const Matrix columns{whiten(lower, {1, 0, 0}), whiten(lower, {0, 1, 0}),
                       whiten(lower, {0, 0, 1})};
  Matrix rows{};
  for (std::size_t i = 0; i < 3; ++i) rows[i] = {columns[0][i], columns[1][i], columns[2][i]};
  return rows;
}

// Adaptive importance sampling of the source's probability.
class Sampler {
 public:
  Sampler(const Misfit& minus_log_density, const Volume& volume)
      : minus_log_density_(minus_log_density), volume_(volume) {}

  // Every sample is weighed against the mixture of all proposals (Cornuet et al. 2012).
  void propose(const Mode& mode) {
    Proposal proposal{mode.point, cholesky(mode.covariance), {}, 1};
    proposal.whitening = inverse_root(proposal.axes);
    for (std::size_t axis = 0; axis < 3; ++axis) {
      if (proposal.axes[axis][axis] > 0) proposal.height /= proposal.axes[axis][axis];
    }
    const std::size_t old = points_.size();
    for (std::size_t i = 0; i < old; ++i) densities_[i] += proposal.density(points_[i]);
    proposals_.push_back(proposal);
    for (const Point& standard : standard_draws(proposals_.size() - 1)) {
      const Point point = plus(mode.point, times(proposal.axes, standard));
      if (!volume_.contains(point)) continue;
      double density = 0;
      for (const Proposal& each : proposals_) density += each.density(point);
      points_.push_back(point);
      densities_.push_back(density);
    }
    values_.resize(points_.size());
    minus_log_density_(std::span(points_).subspan(old), std::span(values_).subspan(old));
  }

  // Returns the effective number of samples.
  double weigh() {
    weights_.resize(points_.size());
    if (points_.empty()) return 0;
    const double least = std::ranges::min(values_);
    double total = 0;
    for (std::size_t i = 0; i < points_.size(); ++i) {
      weights_[i] = std::exp(least - values_[i]) / densities_[i];
      total += weights_[i];
    }
    double squares = 0;
    for (double& weight : weights_) {
      weight /= total;
      squares += weight * weight;
    }
    return std::isfinite(squares) ? 1 / squares : 0;
  }

  // Drops the lightest samples, which together hold under 0.2 %. Do not call `propose` afterwards.
  void prune() {
    const double least = 0.002 / static_cast<double>(points_.size());
    std::size_t kept = 0;
    double total = 0;
    for (std::size_t i = 0; i < points_.size(); ++i) {
      if (weights_[i] < least) continue;
      total += weights_[i];
      points_[kept] = points_[i];
      weights_[kept++] = weights_[i];
    }
    points_.resize(kept);
    weights_.resize(kept);
    for (double& weight : weights_) weight /= total;
  }

  [[nodiscard]] Point mean() const {
    Point sum{};
    for (std::size_t i = 0; i < points_.size(); ++i)
      sum = plus(sum, times(weights_[i], points_[i]));
    return sum;
  }

  // The second moment about `centre`. Samples beyond `reach`, a squared distance in units of
  // `shape`, count as if they were at that distance.
  [[nodiscard]] Matrix moment(const Point& centre, const Matrix& shape, double reach) const {
    const Matrix whitening = inverse_root(cholesky(shape));
    Matrix sum{};
    for (std::size_t i = 0; i < points_.size(); ++i) {
      const Point offset = minus(points_[i], centre);
      const Point white = times(whitening, offset);
      add_outer(sum, offset, weights_[i] * reach / std::max(reach, dot(white, white)));
    }
    return sum;
  }

  // The squared distance that holds 95 %, as a mean over the quantiles around it.
  [[nodiscard]] double tail(const Point& centre, const Matrix& shape) const {
    const Matrix whitening = inverse_root(cholesky(shape));
    std::vector<Weighted> distances(points_.size());
    for (std::size_t i = 0; i < points_.size(); ++i) {
      const Point white = times(whitening, minus(points_[i], centre));
      distances[i] = {dot(white, white), weights_[i]};
    }
    return mean_between(distances, kTailFrom, kTailTo);
  }

 private:
  struct Proposal {
    Point centre;
    Matrix axes;
    Matrix whitening;
    double height;

    [[nodiscard]] double density(const Point& point) const {
      const auto [x, y, z] = times(whitening, minus(point, centre));
      const double product = (2 + x * x) * (2 + y * y) * (2 + z * z);
      return height / (product * std::sqrt(product));
    }
  };

  const Misfit& minus_log_density_;
  const Volume& volume_;
  std::vector<Proposal> proposals_;
  std::vector<Point> points_;
  std::vector<double> densities_;
  std::vector<double> values_;
  std::vector<double> weights_;
};

// Few samples say little about a shape, so some of the last guess is kept.
Matrix blend(const Matrix& measured, double samples, const Matrix& guess) {
  const double share = samples / (samples + 2);
  Matrix result = scaled(measured, share);
  for (std::size_t i = 0; i < 3; ++i) result[i] = plus(result[i], times((1 - share) / 4, guess[i]));
  return result;
}

}  // namespace

ErrorScale::ErrorScale(double prior_dof, double dof, const Volume& volume, double least)
    : prior_dof_(std::max(prior_dof, kLeastDof - dof)),
      power_((prior_dof_ + dof + static_cast<double>(volume.free_axes())) / 2),
      variance_((prior_dof_ + least) / (prior_dof_ + dof)),
      plausible_((prior_dof_ + least) * std::exp(kMostLogRatio / power_) - prior_dof_) {}

void ErrorScale::to_minus_log_density(std::span<double> chi_squares) const {
  for (double& value : chi_squares) value = power_ * std::log(prior_dof_ + std::max(0.0, value));
}

void add_mode(std::vector<Mode>& modes, const Mode& mode) {
  const auto covers = [&](const Mode& other) {
    return norm(whiten(cholesky(other.covariance), minus(mode.point, other.point))) < 1;
  };
  if (std::ranges::none_of(modes, covers)) modes.push_back(mode);
}

void add_ring_modes(std::vector<Mode>& modes, std::span<const Point> stations, const Volume& volume,
                    const ErrorScale& scale,
                    const std::function<Quadratic(const Point&)>& objective) {
  constexpr int steps = 48;
  constexpr double turn = 2 * std::numbers::pi / steps;
  const double share = 1 / static_cast<double>(stations.size());
  Point middle{};
  for (const Point& at : stations) middle = plus(middle, times(share, at));
  Matrix scatter{};
  for (const Point& at : stations) add_outer(scatter, minus(at, middle), share);
  // The direction of the line is the scatter's main axis, found by power iteration.
  Point line = minus(
      std::ranges::max(stations, {}, [&](const Point& at) { return norm(minus(at, middle)); }),
      middle);
  if (!(norm(line) > 0)) return;
  for (int round = 0; round < 4; ++round) line = times(scatter, times(1 / norm(line), line));
  const double length = norm(line);
  if (scatter[0][0] + scatter[1][1] + scatter[2][2] - length > kNarrow * kNarrow * length) return;
  line = times(1 / length, line);

  const Point offset = minus(modes.front().point, middle);
  const Point foot = plus(middle, times(dot(offset, line), line));
  const Point out = minus(modes.front().point, foot);
  const Point across = cross(line, out);
  for (int step = 0; step < steps && norm(out) > 1e-6; ++step) {
    const double cosine = std::cos(step * turn);
    const double sine = std::sin(step * turn);
    Point point = plus(foot, plus(times(cosine, out), times(sine, across)));
    // A prior along the circle keeps each mode to its own part of it.
    const Point along =
        times(1 / (turn * dot(out, out)), minus(times(cosine, across), times(sine, out)));
    for (int round = 0; round < 4 && volume.contains(point); ++round) {
      const Quadratic at = objective(point);
      Matrix information = scaled(at.curvature, 1 / scale.variance());
      add_outer(information, along, 1);
      const Matrix covariance = bounded_covariance(information, volume);
      const Point move = times(1 / scale.variance(), times(covariance, at.gradient));
      const Point sideways = minus(move, times(dot(move, along) / dot(along, along), along));
      if (round < 3) {
        point = plus(point, sideways);
      } else if (-2 * at.value < scale.plausible()) {
        modes.push_back({point, covariance});
      }
    }
  }
}

Matrix bounded_covariance(Matrix information, const Volume& volume) {
  const Point size = volume.size();
  const double rounding = 1e-10 * (information[0][0] + information[1][1] + information[2][2]);
  for (std::size_t axis = 0; axis < 3; ++axis) {
    if (size[axis] > 0) {
      information[axis][axis] += 16 / (size[axis] * size[axis]) + rounding;
      continue;
    }
    for (std::size_t other = 0; other < 3; ++other) {
      information[axis][other] = information[other][axis] = axis == other ? 1 : 0;
    }
  }
  // As a product of a matrix with its transpose, it is positive whatever the rounding.
  const Matrix lower = cholesky(information);
  Matrix roots{};
  for (std::size_t axis = 0; axis < 3; ++axis) {
    roots[axis][axis] = size[axis] > 0 ? 1 : 0;
    roots[axis] = whiten(lower, roots[axis]);
  }
  return {times(roots, roots[0]), times(roots, roots[1]), times(roots, roots[2])};
}

Matrix credible_covariance(const Misfit& minus_log_density, const Volume& volume,
                           const Point& centre, std::span<const Mode> modes) {
  constexpr double everything = std::numeric_limits<double>::max();
  Sampler sampler(minus_log_density, volume);
  for (const Mode& mode : modes) sampler.propose(mode);
  Mode guess = modes.front();
  double samples = sampler.weigh();
  for (int round = 0; round < kMostRounds && (round == 0 || samples < kEnoughSamples); ++round) {
    if (samples > 0) guess.point = sampler.mean();
    const Matrix measured =
        samples > 0 ? sampler.moment(guess.point, guess.covariance, everything) : Matrix{};
    guess.covariance = blend(measured, samples, guess.covariance);
    for (std::size_t axis = 0; axis < 3; ++axis) {
      if (volume.size()[axis] > 0) continue;
      guess.point[axis] = volume.low()[axis];
      for (std::size_t i = 0; i < 3; ++i) guess.covariance[axis][i] = guess.covariance[i][axis] = 0;
    }
    sampler.propose(guess);
    samples = sampler.weigh();
  }
  if (samples < 4) {
    Matrix linear = modes.front().covariance;
    add_outer(linear, minus(modes.front().point, centre), 1);
    return linear;
  }
  sampler.prune();

  // An improbable minimum far away would dominate the second moment, although the 95 % region need
  // not hold it. So distant samples are pulled in.
  Matrix shape = sampler.moment(centre, guess.covariance, everything);
  for (int round = 0; round < 2; ++round) {
    shape = sampler.moment(centre, shape, 1.5 * sampler.tail(centre, shape));
  }
  return scaled(shape, sampler.tail(centre, shape) / kTailMean[volume.free_axes()]);
}

std::array<Point, 2> axis_ranges(const Misfit& misfit, const Volume& volume, const Point& point,
                                 double rise) {
  constexpr std::size_t steps = 16;
  std::array<Point, steps> probes{};
  std::array<double, steps> values{};
  std::array<double, steps> distances{};
  misfit(std::span(&point, 1), std::span(values).first(1));
  const double base = values[0];
  std::array<Point, 2> ranges{};
  for (std::size_t side = 0; side < 2; ++side) {
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const double sign = side == 0 ? -1 : 1;
      const double room = sign * ((side == 0 ? volume.low() : volume.high())[axis] - point[axis]);
      // Doubling steps bracket the crossing, and even ones narrow it.
      double near = 0;
      double far = room;
      double near_value = base;
      double far_value = std::numeric_limits<double>::infinity();
      for (int pass = 0; pass < 2 && far > near; ++pass) {
        for (std::size_t i = 0; i < steps; ++i) {
          distances[i] = pass == 0 ? room / static_cast<double>(1U << (steps - 1 - i))
                                   : near + (far - near) * static_cast<double>(i + 1) / steps;
          probes[i] = point;
          probes[i][axis] = std::clamp(point[axis] + sign * distances[i], volume.low()[axis],
                                       volume.high()[axis]);
        }
        misfit(probes, values);
        for (std::size_t i = 0; i < steps; ++i) {
          const bool inside = volume.contains(probes[i]);
          if (!inside || values[i] > base + rise) {
            far = distances[i];
            far_value = inside ? values[i] : std::numeric_limits<double>::infinity();
            break;
          }
          near = distances[i];
          near_value = values[i];
        }
      }
      ranges[side][axis] =
          near + (far - near) * (base + rise - near_value) / (far_value - near_value);
    }
  }
  return ranges;
}

}  // namespace volcseis
