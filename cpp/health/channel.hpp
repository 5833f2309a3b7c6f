// A channel under examination, and the local measures that the tests share.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "health/examine.hpp"

namespace volcseis::health {

using Index = std::ptrdiff_t;

constexpr double kGap = std::numeric_limits<double>::quiet_NaN();

inline bool is_whole(double value) {
  return std::abs(value) < 1e15 && static_cast<double>(static_cast<long long>(value)) == value;
}

struct Stretch {
  Index start;
  Index stop;
};

// The stretches that have no gap.
std::vector<Stretch> stretches_of(std::span<const double> samples);

// Any index may be asked for: beyond the ends is a gap. A range is [start, stop), and a measure
// over one skips its gaps, and is NaN if too little is left.
class Channel {
 public:
  Channel(std::span<double> samples, Index unit_samples, bool is_pressure);

  double operator[](Index i) const {
    return i >= 0 && i < size ? samples_[static_cast<std::size_t>(i)] : kGap;
  }
  // The first difference, from the sample before.
  [[nodiscard]] double change(Index i) const { return (*this)[i] - (*this)[i - 1]; }
  // The size of the second difference, in which an offset and the microseism do not show.
  [[nodiscard]] double bend(Index i) const { return std::abs(change(i + 1) - change(i)); }
  // For the first screens, which stay inside the array.
  [[nodiscard]] const double* data() const { return samples_.data(); }

  [[nodiscard]] std::vector<Stretch> stretches() const { return stretches_of(samples_); }

  [[nodiscard]] double mean(Index start, Index stop) const;
  [[nodiscard]] double range(Index start, Index stop) const;
  [[nodiscard]] double bend_quantile(Index start, Index stop, double share) const;
  // The size that nine in ten changes stay under, apart from the trend; 2 counts at least.
  [[nodiscard]] double roughness(Index start, Index stop) const;
  // The same of the changes themselves, which is the larger where the waves are smooth.
  [[nodiscard]] double liveliness(Index start, Index stop) const;
  // The digitiser's count. Of samples that are not whole numbers it is an upper bound.
  [[nodiscard]] double count_size(Index start, Index stop) const;

  void mark(Fault fault, Index start, Index stop);
  [[nodiscard]] Fault fault(Index i) const { return faults_[static_cast<std::size_t>(i)]; }
  // Turns what is left out into gaps. Until then, every test sees the same samples.
  void leave_out();
  void bridge_spikes();
  [[nodiscard]] std::vector<Finding> findings() const;

  const Index size;
  const Index unit;
  const bool pressure;

 private:
  [[nodiscard]] double quantile(double share) const;

  std::span<double> samples_;
  std::vector<Fault> faults_;
  Index first_marked_;
  Index last_marked_ = -1;
  mutable std::vector<double> scratch_;
};

// Calls `judge` wherever `excess` is above zero. That is found a block at a time and without
// branches, so that the compiler can use vector instructions.
template <class Excess, class Judge>
void screen(Index start, Index stop, const Excess& excess, const Judge& judge) {
  constexpr Index block = 256;
  std::array<double, block> values{};
  double* value = values.data();
  for (; start < stop; start += block) {
    const Index count = std::min(block, stop - start);
    for (Index k = 0; k < count; ++k) value[k] = excess(start + k);
    for (Index k = 0; k < count; ++k) {
      if (value[k] > 0) [[unlikely]] {
        judge(start + k);
      }
    }
  }
}

// The first round, which reaches 16 units back and 1.5 ahead.
void find_flats(Channel& x);
void find_lines(Channel& x);

// The second round, to which those are gaps.
void find_fading(Channel& x);
void find_repeats(Channel& x);
void find_stuck(Channel& x);
void find_spikes(Channel& x);
void find_edges(Channel& x);
void find_clipping(Channel& x);

// These share the screens of `find_spikes` and `find_edges`. `before` is the end of the stretch
// before the gap.
void judge_burst(Channel& x, Index start);
void judge_burst_after_gap(Channel& x, Index before, Index start);
void judge_decay(Channel& x, Index at);

}  // namespace volcseis::health
