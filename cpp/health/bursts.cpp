// Corrupt packets. Their samples are random, and begin and end at full size between two samples.
#include <algorithm>

#include "health/channel.hpp"

namespace volcseis::health {
namespace {

// Shorter runs are spikes, and from `kMany` samples on a run cannot be one wavelet.
constexpr Index kFewest = 6;
constexpr Index kMany = 16;
// The spread of so many values is a hint, and of so many a proof.
constexpr Index kEnough = 32;
constexpr Index kPlenty = 64;
constexpr Index kCalm = 6;
// The units that can be seen from the start, that a burst is followed for, and of a gap before it.
constexpr Index kSeen = 3;
constexpr Index kLongest = 30;
constexpr Index kLongestGap = 10;

// Where the samples are calm again or a gap begins, or else `limit`.
Index end_of(const Channel& x, Index start, Index limit, double calm) {
  Index stop = start + 1;
  for (Index i = stop; i <= stop + kCalm && stop < limit; ++i) {
    if (std::isnan(x[i])) return i;
    if (x.bend(i) > calm) stop = i;
  }
  return std::min(stop, limit);
}

// Whether they are as rough as white noise or its sum, and no tone.
bool is_random(const Channel& x, Index start, Index stop) {
  double changes = 0;
  double bends = 0;
  double beside = 0;
  double product = 0;
  for (Index i = start + 2; i < stop - 1; ++i) {
    const double sum = x.change(i - 1) + x.change(i + 1);
    changes += x.change(i) * x.change(i);
    bends += (x.bend(i) * x.bend(i) + x.bend(i - 1) * x.bend(i - 1)) / 2;
    beside += sum * sum;
    product += sum * x.change(i);
  }
  return bends > (stop - start < kMany ? 0.6 : 1.3) * changes &&
         beside - product * product / changes > 1e-3 * changes;
}

// Random words fill their range evenly. Shaking has tails, or else piles up at the rails.
bool is_even(const Channel& x, Index start, Index stop) {
  const auto count = static_cast<double>(stop - start);
  const double mean = x.mean(start, stop);
  const auto [low, high] = std::minmax_element(x.data() + start, x.data() + stop);
  double second = 0;
  double fourth = 0;
  double outermost = 0;
  for (Index i = start; i < stop; ++i) {
    const double value = (x[i] - mean) / (*high - *low);
    second += value * value;
    fourth += value * value * value * value;
    outermost += x[i] == *low || x[i] == *high ? 1 : 0;
  }
  const double slack = (count < kPlenty ? 2.5 : 3.5) / std::sqrt(count);
  return outermost < 4 && std::abs(count * fourth / (second * second) - 1.8) < slack;
}

// A burst whose end is out of sight, or in a gap, is known by its values alone.
void judge_open(Channel& x, Index start, Index stop, double calm) {
  const Index third = (stop - start) / 3;
  const double level = x.bend_quantile(start, stop, 0.5);
  if (!(stop - start >= kPlenty && level > 50 * calm && is_even(x, start, stop))) return;
  const auto goes_on = [&](Index from, Index to) {
    return x.bend_quantile(from, to, 0.75) > 0.6 * level;
  };
  if (!goes_on(stop - third, stop)) return;
  for (Index limit = start + kSeen * x.unit; stop == limit && limit < start + kLongest * x.unit;) {
    limit += x.unit;
    const Index end = end_of(x, stop - 1, limit, std::max(calm, level / 100));
    if (!goes_on(end - x.unit, end)) break;
    stop = end;
  }
  x.mark(Fault::corrupt, start, stop);
}

// A clipped event leaves a rail and returns to it as suddenly, but goes no further than the rails.
bool is_railed(const Channel& x, Index start, Index stop) {
  const auto [low, high] = std::minmax_element(x.data() + start, x.data() + stop);
  const auto is_held = [&](double rail) {
    Index count = 0;
    for (Index i = start - kCalm; i < stop + kCalm; ++i) {
      count += x[i] == rail && x[i - 1] == rail ? 1 : 0;
    }
    return count >= 2;
  };
  return is_held(*low) || is_held(*high);
}

void judge(Channel& x, Index start, double calm) {
  const Index limit = start + kSeen * x.unit;
  const Index stop = end_of(x, start, limit, calm);
  if (stop - start < kFewest || !is_random(x, start, stop) || is_railed(x, start, stop)) return;
  if (stop == limit || std::isnan(x[stop])) {
    judge_open(x, start, stop, calm);
    return;
  }
  const double range = x.range(start, stop);
  // Beside a gap, the first change stands in for the jump.
  const double first = std::abs(x.change(std::isnan(x[start - 1]) ? start + 1 : start));
  const double last = std::abs(x.change(stop));
  const double head = std::max(first, x.range(start, start + 4));
  const double tail = x.range(stop - 4, stop + 1);
  const double level = x.bend_quantile(start - 2, stop + 2, 0.5);
  const double steepest = x.bend_quantile(start - 2, stop + 2, 1);
  if (!(std::min(head, tail) > std::max(0.04 * steepest, 5 * calm))) return;
  // A wavelet that was sampled without a filter is brief too, but has tails.
  if (stop - start < kMany && !(first * last > 10 * calm * range)) return;
  const bool is_spread = is_even(x, start, stop);
  // Samples that are not counts may be a synthetic's gated noise.
  const bool is_counts = is_whole(x[start]) && is_whole(x[stop]);
  if (!is_counts && !is_spread && stop - start >= kEnough) return;
  if (level > (is_spread && stop - start >= kPlenty ? 10 : 40) * calm) {
    x.mark(Fault::corrupt, start, stop);
  }
}

}  // namespace

void judge_burst(Channel& x, Index start) {
  const double calm = 6 * x.roughness(start - x.unit, start);
  if (x.bend(start - 1) > calm && !(x.bend(start - 2) > calm)) judge(x, start, calm);
}

void judge_burst_after_gap(Channel& x, Index before, Index start) {
  if (start - before > kLongestGap * x.unit) return;
  if (!(x.range(start, start + kFewest) > 20 * x.range(before - kFewest, before))) return;
  judge(x, start, 6 * x.roughness(before - x.unit, before));
}

}  // namespace volcseis::health
