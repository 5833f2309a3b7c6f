// The source of harmonic tremor from its Fourier phases (Nava et al. 2023).
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "misfit/forward.hpp"
#include "runtime/context.hpp"
#include "search/genetic.hpp"
#include "search/grid.hpp"

namespace volcseis {

// A slowness is a factor on the model's travel times.
struct PhaseRule {
  Breeding breeding;
  bool scans;  // the slowness is free between the bounds; otherwise it is 1, give or take its error
  double least_slowness;
  double most_slowness;
  double slowness_error;
  double trust;
};

struct Tone {
  double frequency;  // the mean of the stations'
  double glide;      // Hz/s; a far station hears an earlier frequency
  double error;      // of a phase, rad
};

struct PhaseMinimum {
  Point point;
  double slowness;
  double spread;  // the sample standard deviation of the source's phases, rad
};

struct PhaseFit {
  Point point;
  Matrix covariance;
  double ceiling;
  double slowness;
  double spread;
  double rivals;  // other plausible minima, with other counts of whole periods
  PhaseMinimum rival;
};

// The grid's travel times, worked out once for all frequencies and speeds.
class PhaseSearch {
 public:
  PhaseSearch(const Forward& forward, const Grid& grid, const PhaseRule& rule,
              const Context& context);

  // Lags are in radians, and NaN where missing. `profile` gets the best point at
  // each of `slownesses`, and `residuals` each station's source phase less their mean.
  [[nodiscard]] PhaseFit locate(std::span<const double> lags, const Tone& tone,
                                std::span<const double> slownesses, std::span<PhaseMinimum> profile,
                                std::span<double> residuals, const Context& context) const;

  // The same search without errors or profile, for the null and for trials.
  [[nodiscard]] PhaseMinimum best(std::span<const double> lags, const Tone& tone,
                                  const Context& context) const;

  // The spread at every node.
  void field(std::span<const double> lags, const Tone& tone, double slowness,
             std::span<float> out) const;

  [[nodiscard]] std::size_t stations() const { return forward_.stations(); }
  [[nodiscard]] std::size_t nodes() const { return grid_.nodes().size(); }

 private:
  class Line;

  const Forward& forward_;
  const Grid& grid_;
  PhaseRule rule_;
  std::vector<Lanes> times_;  // (nodes / 16, stations)
  double moveout_ = 0;        // the largest standard deviation of a node's times
};

}  // namespace volcseis
