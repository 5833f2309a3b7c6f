#include "search/least_absolute.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

namespace volcseis {
namespace {

constexpr int kMostPivots = 60;
constexpr std::size_t kNone = std::numeric_limits<std::size_t>::max();

}  // namespace

void LeastAbsolute::clear() {
  terms_.clear();
  penalty_ = 0;
}

void LeastAbsolute::confine(const Point& slope, double low, double high) {
  // A bound is two more terms. Their sum is constant between the bounds, and outside them it rises
  // more steeply than all the data can fall.
  if (penalty_ == 0) {
    for (const Term& term : terms_) {
      const auto& [x, y, z] = term.slope;
      penalty_ += 10 * term.weight * (std::abs(x) + std::abs(y) + std::abs(z));
    }
  }
  add(slope, low, penalty_);
  add(slope, high, penalty_);
}

const LeastAbsolute::Crossing* LeastAbsolute::lowest(double descent) {
  // A weighted quickselect.
  auto first = crossings_.begin();
  auto last = crossings_.end();
  const Crossing* beyond = nullptr;
  while (first != last) {
    std::iter_swap(first + (last - first) / 2, last - 1);
    const double pivot = (last - 1)->distance;
    double gain = 0;
    auto middle = first;
    for (auto it = first; it != last - 1; ++it) {
      const bool nearer = it->distance < pivot;
      gain += nearer ? it->gain : 0;
      std::iter_swap(it, middle);
      middle += nearer ? 1 : 0;
    }
    std::iter_swap(middle, last - 1);
    if (gain >= descent) {
      beyond = &*middle;
      last = middle;
    } else if (gain + middle->gain >= descent) {
      return &*middle;
    } else {
      descent -= gain + middle->gain;
      first = middle + 1;
    }
  }
  return beyond;
}

Point LeastAbsolute::solve() {
  // Differences of pairs are degenerate, since a = b and b = c make a = c. The walk can stall where
  // more than three terms are zero, so each is shifted by a tiny amount of its own.
  double jitter = 0.5;
  for (Term& term : terms_) {
    jitter = 3.99 * jitter * (1 - jitter);
    term.residual += 1e-9 * (jitter - 0.5);
  }
  Point x{};
  Matrix basis{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  std::array<std::size_t, 3> held{kNone, kNone, kNone};
  for (int pivot = 0; pivot < kMostPivots; ++pivot) {
    Point downhill{};
    for (const Term& term : terms_) {
      const double sign = term.residual == 0 ? 0 : std::copysign(term.weight, term.residual);
      downhill = plus(downhill, times(sign, term.slope));
    }
    // Along each edge two of the held terms stay zero, and the third is let go.
    const Matrix edges = inverse_columns(basis);
    std::size_t freed = kNone;
    double descent = 0;
    double steepest = 1e-12 * penalty_;
    for (std::size_t i = 0; i < 3; ++i) {
      const double cost = held[i] == kNone ? 0 : terms_[held[i]].weight;
      const double gain = std::abs(dot(downhill, edges[i])) - cost;
      if (!(gain > steepest * norm(edges[i]))) continue;
      steepest = gain / norm(edges[i]);
      descent = gain;
      freed = i;
    }
    if (freed == kNone) break;
    const Point edge = times(dot(downhill, edges[freed]) > 0 ? 1.0 : -1.0, edges[freed]);
    crossings_.resize(terms_.size());
    std::size_t count = 0;
    for (std::size_t i = 0; i < terms_.size(); ++i) {
      const double rate = dot(terms_[i].slope, edge);
      crossings_[count] = {terms_[i].residual / rate, 2 * terms_[i].weight * std::abs(rate), i};
      count += terms_[i].residual * rate > 0 ? 1 : 0;
    }
    crossings_.resize(count);
    const Crossing* stop = lowest(descent);
    if (stop == nullptr) break;
    const Point step = times(stop->distance, edge);
    x = plus(x, step);
    for (Term& term : terms_) term.residual -= dot(term.slope, step);
    held[freed] = stop->term;
    basis[freed] = terms_[stop->term].slope;
    for (const std::size_t term : held) {
      if (term != kNone) terms_[term].residual = 0;
    }
  }
  return x;
}

}  // namespace volcseis
