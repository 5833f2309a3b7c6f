// One window's correlation of every station with every other.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "correlation/direct_loops.hpp"
#include "runtime/context.hpp"

namespace volcseis {

using Lag = std::ptrdiff_t;

struct DelayShape {
  std::size_t stations;
  std::size_t bands;
  std::size_t samples;
  std::size_t reach;  // the largest of any pair, in samples

  [[nodiscard]] std::size_t pairs() const { return stations * (stations - 1) / 2; }
  [[nodiscard]] std::size_t lags() const { return 2 * reach + 1; }
};

// The coefficient of every pair at every lag, over the samples that the two then share. In float64,
// because a slow glide's peak is very flat.
class Correlations {
 public:
  Correlations(const DelayShape& shape, std::span<const double> features,
               std::span<const std::uint8_t> valid, std::span<const std::int32_t> reaches,
               const Context& context);

  [[nodiscard]] const std::vector<std::size_t>& live() const { return live_; }

  [[nodiscard]] Lag reach(std::size_t i, std::size_t j) const {
    return reaches_[i * shape_.stations + j];
  }

  // The coefficient with j later than i by `lag`, which must be within their reach.
  [[nodiscard]] double at(std::size_t i, std::size_t j, Lag lag) const {
    return values_[slot(i * shape_.stations + j, lag)];
  }

  // A pair's coefficients, as a pointer to that of lag 0.
  [[nodiscard]] const double* centred(std::size_t i, std::size_t j) const {
    return &values_[slot(i * shape_.stations + j, 0)];
  }

  void copy_normalized(std::span<float> out) const;

  // How much more the stations' energies coincide at these delays than they would if each were
  // constant in time.
  [[nodiscard]] double burstiness(std::span<const Lag> delays) const;

  // The lag at which a pair's coefficient is highest.
  [[nodiscard]] Lag highest(std::size_t i, std::size_t j) const;

 private:
  [[nodiscard]] std::size_t slot(std::size_t row, Lag lag) const {
    return row * shape_.lags() + static_cast<std::size_t>(reach_ + lag);
  }

  // A station has a row for each band, then one of their squares, and one that is 1 outside gaps.
  [[nodiscard]] std::size_t squares() const { return shape_.bands; }
  [[nodiscard]] std::size_t mask() const { return shape_.bands + 1; }
  [[nodiscard]] std::size_t start(std::size_t station, std::size_t row) const {
    return (station * (shape_.bands + 2) + row) * stride_ + shape_.reach;
  }

  // Removes each band's mean, and scales the station to an energy of 1; or 0 if it never changes.
  void prepare(std::size_t station, std::span<const double> bands,
               std::span<const std::uint8_t> valid);

  [[nodiscard]] double* trimmed(std::size_t station, std::size_t row) {
    return &trimmed_[slot(station * (shape_.bands + 1) + row, 0)];
  }

  // Without gaps, a lag only cuts samples off a station's start or, if negative, its end. So the
  // means and norms for every lag can be prepared once. This stores each band's sum over the root
  // of the count, and one over the norm about the means.
  void trim(std::size_t station);

  [[nodiscard]] bool usable(double energy, double shared) const;

  // Adds the sum over time of a row of i times a row of j, at each lag from -`reach`.
  void add_products(std::size_t i, std::size_t own, std::size_t j, std::size_t other, Lag reach,
                    std::vector<double>& out) const;

  static void clear(std::vector<double>& sums, Lag reach);

  // The coefficients from -`reach` on, for two stations without gaps.
  std::span<const double> correlate_whole(std::size_t i, std::size_t j, Lag reach);

  // The same for any two.
  std::span<const double> correlate(std::size_t i, std::size_t j, Lag reach);

  const DirectLoops& loops_;
  const DelayShape& shape_;
  Lag reach_;
  std::size_t stride_;
  std::vector<double> padded_;
  std::vector<double> trimmed_;  // (stations, bands + 1, lags); see `trim`
  std::vector<std::uint8_t> gapless_;
  std::vector<std::uint8_t> varies_;
  std::vector<Lag> reaches_;
  std::vector<double> values_;
  std::array<std::vector<double>, 6> sums_;
  std::vector<std::size_t> live_;
};

}  // namespace volcseis
