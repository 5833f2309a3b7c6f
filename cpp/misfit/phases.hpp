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

// In this file a slowness has no unit: it is a factor on the model's travel times.
struct PhaseOptions {
  GeneticOptions genetic;
  // Whether the slowness is free between the bounds. Otherwise it is 1, give or take its error.
  bool free_slowness;
  double least_slowness;
  double most_slowness;
  double slowness_error;
  double prior_dof;  // see `ErrorScale`
};

// One spectral line of the tremor.
struct Tone {
  double frequency;  // the mean of the stations'
  double glide;      // Hz/s; a far station records the frequency of an earlier time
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
  double rivals;       // how many other counts of whole periods fit nearly as well
  PhaseMinimum rival;  // the best of those
};

// Holds the travel times from the grid's nodes, which serve every frequency and speed.
class PhaseSearch {
 public:
  PhaseSearch(const Forward& forward, const Grid& grid, const PhaseOptions& options,
              const Context& context);

  // Lags are in radians, and NaN where missing. `profile` gets the best point at each of
  // `slownesses`. `residuals` gets the source phase that each station implies, less their mean.
  [[nodiscard]] PhaseFit locate(std::span<const double> lags, const Tone& tone,
                                std::span<const double> slownesses, std::span<PhaseMinimum> profile,
                                std::span<double> residuals, const Context& context) const;

  // The same search without errors or profile, for the significance test and for trials.
  [[nodiscard]] PhaseMinimum best(std::span<const double> lags, const Tone& tone,
                                  const Context& context) const;

  // The sum of squares of the source's phases at every node.
  void field(std::span<const double> lags, const Tone& tone, double slowness,
             std::span<float> out) const;

  [[nodiscard]] std::size_t stations() const { return forward_.stations(); }
  [[nodiscard]] std::size_t nodes() const { return grid_.nodes().size(); }

 private:
  class ToneFit;

  const Forward& forward_;
  const Grid& grid_;
  PhaseOptions options_;
  std::vector<Lanes> times_;  // (nodes / 16, stations)
  double moveout_ = 0;        // the largest standard deviation of a node's times
};

}  // namespace volcseis
