#include "misfit/arrivals.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "runtime/cpu.hpp"

namespace volcseis {
namespace {

constexpr int kMostSteps = 30;
constexpr double kToleranceKm = 2e-4;
constexpr double kLinearKm = 1e-2;
constexpr double kToleranceS = 1e-6;

}  // namespace

ArrivalMisfit::ArrivalMisfit(std::span<const Pick> picks, const CoarseTimes& tables)
    : picks_(picks),
      tables_(tables),
      loops_(VOLCSEIS_ACTIVE(misfit_loops)),
      residuals_(picks.size() + 1) {
  const double heaviest = std::ranges::max(picks, {}, &Pick::weight).weight;
  const std::size_t spare = picks.size();
  double before = 0;
  for (std::size_t i = 0; i < picks.size(); ++i) {
    const Pick& pick = picks[i];
    auto reading = std::ranges::find_if(readings_, [&](const Reading& other) {
      if (other.slot[pick.phase] != spare) return false;
      const Pick& twin = picks[other.slot[1 - pick.phase]];
      return twin.east == pick.east && twin.north == pick.north && twin.receiver == pick.receiver;
    });
    if (reading == readings_.end()) {
      const auto depth = static_cast<float>(tables.receivers()[pick.receiver].depth);
      reading = readings_.insert(reading, {tables.table(pick.receiver),
                                           static_cast<float>(pick.east),
                                           static_cast<float>(pick.north),
                                           depth,
                                           {0, 0},
                                           {spare, spare}});
    }
    reading->time[pick.phase] = static_cast<float>(pick.time);
    reading->slot[pick.phase] = i;
    weights_.push_back(static_cast<float>(pick.weight / heaviest));
    pair_weight_ += before * weights_.back();
    before += weights_.back();
  }
}

Traced ArrivalMisfit::trace(const Point& point) const {
  Traced traced{point, std::vector<double>(picks_.size()), std::vector<Point>(picks_.size())};
  for (const Reading& reading : readings_) {
    TimeSample sample{};
    for (std::size_t phase = 0; phase < 2; ++phase) {
      const std::size_t slot = reading.slot[phase];
      if (slot == picks_.size()) continue;
      const Pick& pick = picks_[slot];
      const double east = point[0] - pick.east;
      const double north = point[1] - pick.north;
      const double distance = std::sqrt(east * east + north * north);
      const double factor = sample.time > 0 && tables_.ratio() > 0 ? tables_.ratio() : 1;
      if (factor == 1) {
        const double depth = tables_.receivers()[pick.receiver].depth;
        sample = trace_sample(tables_.profile(phase), depth, distance, point[2]);
      }
      const double scale = distance > 0 ? sample.per_distance / distance : 0;
      traced.residuals[slot] = pick.time - factor * sample.time;
      traced.gradients[slot] = times(factor, {east * scale, north * scale, sample.per_depth});
    }
  }
  return traced;
}

double ArrivalMisfit::differences(const Traced& traced) const {
  std::vector<std::pair<double, double>> sorted(picks_.size());
  for (std::size_t i = 0; i < sorted.size(); ++i) sorted[i] = {traced.residuals[i], weights_[i]};
  std::ranges::sort(sorted);
  double sum = 0;
  double weight_below = 0;
  double moment_below = 0;
  for (const auto& [residual, weight] : sorted) {
    const double above_least = residual - sorted.front().first;
    sum += weight * (above_least * weight_below - moment_below);
    weight_below += weight;
    moment_below += weight * above_least;
  }
  return sum / pair_weight_;
}

void ArrivalMisfit::look_up(std::span<const Point> points) {
  Sources sources;
  tables_.place(points, sources);
  loops_.residuals(readings_.data(), readings_.size(), sources, residuals_.data());
}

void ArrivalMisfit::sum_up(Sum sum, std::span<const float> weights, double scale,
                           std::span<const Point> points, std::span<double> out) {
  for (std::size_t first = 0; first < points.size(); first += kLanes) {
    const std::size_t count = std::min(kLanes, points.size() - first);
    look_up(points.subspan(first, count));
    Lanes sums;
    sum(residuals_.data(), weights.data(), picks_.size(), sums);
    for (std::size_t lane = 0; lane < count; ++lane) out[first + lane] = scale * sums.lane[lane];
  }
}

void ArrivalMisfit::differences(std::span<const Point> points, std::span<double> out) {
  sum_up(loops_.pair_sum, weights_, 1 / pair_weight_, points, out);
}

void ArrivalMisfit::chi_square(std::span<const float> weights, std::span<const Point> points,
                               std::span<double> out) {
  sum_up(loops_.square_sum, weights, 1, points, out);
}

void ArrivalMisfit::anchor(const Traced& traced) {
  look_up(std::span(&traced.point, 1));
  for (Reading& reading : readings_) {
    for (std::size_t phase = 0; phase < 2; ++phase) {
      const std::size_t slot = reading.slot[phase];
      if (slot == picks_.size()) continue;
      reading.time[phase] += static_cast<float>(traced.residuals[slot]) - residuals_[slot].lane[0];
    }
  }
}

Slope ArrivalMisfit::least_squares(const Traced& traced, std::span<const float> weights) {
  double total = 0;
  double mean = 0;
  Point drift{};
  for (std::size_t i = 0; i < weights.size(); ++i) {
    total += weights[i];
    mean += weights[i] * traced.residuals[i];
    drift = plus(drift, times(weights[i], traced.gradients[i]));
  }
  Slope slope{};
  for (std::size_t i = 0; i < weights.size(); ++i) {
    const double residual = traced.residuals[i] - mean / total;
    const Point gradient = minus(traced.gradients[i], times(1 / total, drift));
    slope.value -= weights[i] * residual * residual / 2;
    slope.gradient = plus(slope.gradient, times(weights[i] * residual, gradient));
    add_outer(slope.curvature, gradient, weights[i]);
  }
  return slope;
}

Point ArrivalMisfit::linear_step(const Traced& at, const Volume& volume, double radius) {
  program_.clear();
  for (std::size_t i = 1; i < picks_.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j) {
      program_.add(minus(at.gradients[i], at.gradients[j]), at.residuals[i] - at.residuals[j],
                   static_cast<double>(weights_[i]) * weights_[j]);
    }
  }
  for (std::size_t axis = 0; axis < 3; ++axis) {
    Point along{};
    along[axis] = 1;
    program_.confine(along, std::max(-radius, volume.low()[axis] - at.point[axis]),
                     std::min(radius, volume.high()[axis] - at.point[axis]));
  }
  const auto [ceiling, slope] = volume.ceiling(at.point[0], at.point[1]);
  if (ceiling > volume.low()[2]) {
    program_.confine({-slope[0], -slope[1], 1}, ceiling - at.point[2], 1e3 * radius);
  }
  return program_.solve();
}

Traced ArrivalMisfit::polish(const Point& start, const Volume& volume, double radius) {
  Traced at = trace(start);
  double value = differences(at);
  for (int count = 0; count < kMostSteps && radius > kToleranceKm; ++count) {
    const Point step = linear_step(at, volume, radius);
    const double length = std::max({std::abs(step[0]), std::abs(step[1]), std::abs(step[2])});
    if (!(norm(step) > kToleranceKm / 100)) break;
    Point target = plus(at.point, step);
    if (!volume.confine(target)) {
      radius = length / 4;
      continue;
    }
    Traced next = trace(target);
    const double gain = value - differences(next);
    if (!(gain > 0)) {
      radius = length / 4;
      continue;
    }
    at = std::move(next);
    value -= gain;
    // A free step leaves an error of its square over the stations' distance.
    const bool free = length < radius / 2;
    if (length < kToleranceKm || (free && (length < kLinearKm || gain < kToleranceS))) break;
    radius = std::max(radius, 2 * length);
  }
  return at;
}

}  // namespace volcseis
