#include "health/channel.hpp"

#include <algorithm>
#include <cstdint>

namespace volcseis::health {
namespace {

constexpr std::size_t kFewest = 8;
constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace

std::vector<Stretch> stretches_of(std::span<const double> samples) {
  const auto is_gap = [](double value) { return std::isnan(value); };
  std::vector<Stretch> found;
  for (auto at = samples.begin();
       (at = std::find_if_not(at, samples.end(), is_gap)) != samples.end();) {
    const Index start = at - samples.begin();
    at = std::find_if(at, samples.end(), is_gap);
    found.push_back({start, at - samples.begin()});
  }
  return found;
}

Channel::Channel(std::span<double> samples, Index unit_samples, bool is_pressure)
    : size(std::ssize(samples)),
      unit(unit_samples),
      pressure(is_pressure),
      samples_(samples),
      faults_(samples.size(), Fault::none),
      first_marked_(size) {}

double Channel::mean(Index start, Index stop) const {
  double sum = 0;
  int count = 0;
  for (Index i = start; i < stop; ++i) {
    if (std::isnan((*this)[i])) continue;
    sum += (*this)[i];
    ++count;
  }
  return count > 0 ? sum / count : kGap;
}

double Channel::range(Index start, Index stop) const {
  double low = kInfinity;
  double high = -kInfinity;
  for (Index i = start; i < stop; ++i) {
    low = std::min(low, (*this)[i]);
    high = std::max(high, (*this)[i]);
  }
  return high >= low ? high - low : kGap;
}

double Channel::bend_quantile(Index start, Index stop, double share) const {
  scratch_.clear();
  for (Index i = start + 1; i < stop - 1; ++i) {
    if (const double value = bend(i); !std::isnan(value)) scratch_.push_back(value);
  }
  return quantile(share);
}

double Channel::quantile(double share) const {
  if (scratch_.size() < kFewest) return kGap;
  const auto at =
      scratch_.begin() + static_cast<Index>(share * static_cast<double>(scratch_.size() - 1));
  std::nth_element(scratch_.begin(), at, scratch_.end());
  return *at;
}

double Channel::roughness(Index start, Index stop) const {
  // In white noise a second difference is the root of 3 times a first.
  return std::max(bend_quantile(start, stop, 0.9) / std::sqrt(3.0), 2 * count_size(start, stop));
}

double Channel::liveliness(Index start, Index stop) const {
  scratch_.clear();
  for (Index i = start + 1; i < stop; ++i) {
    if (!std::isnan(change(i))) scratch_.push_back(change(i));
  }
  const double trend = quantile(0.5);
  for (double& value : scratch_) value = std::abs(value - trend);
  const double spread = quantile(0.9);
  return std::max(spread, roughness(start, stop));
}

double Channel::count_size(Index start, Index stop) const {
  bool whole = true;
  // A digitiser that ranges its gain counts in powers of two.
  std::uint64_t bits = 128;
  double least = kInfinity;
  double least_seen = kInfinity;
  for (Index i = start + 1; i < stop - 1; ++i) {
    const double value = bend(i);
    if (std::isnan(value)) continue;
    whole = whole && is_whole((*this)[i]);
    if (whole && value < 1e15) bits |= static_cast<std::uint64_t>(value);
    if (value > 0) least = std::min(least, value);
    // Counts that were scaled in single precision keep its rounding.
    if (value > 1e-6 * std::abs((*this)[i])) least_seen = std::min(least_seen, value);
  }
  if (whole) return least < kInfinity ? static_cast<double>(bits & (~bits + 1)) : 1;
  return least_seen < kInfinity ? least_seen : least;
}

void Channel::mark(Fault fault, Index start, Index stop) {
  for (Index i = std::max<Index>(start, 0); i < std::min(stop, size); ++i) {
    if (std::isnan((*this)[i])) continue;
    Fault& held = faults_[static_cast<std::size_t>(i)];
    held = std::max(held, fault);
    first_marked_ = std::min(first_marked_, i);
    last_marked_ = std::max(last_marked_, i);
  }
}

void Channel::leave_out() {
  for (Index i = first_marked_; i <= last_marked_; ++i) {
    if (fault(i) > Fault::spike) samples_[static_cast<std::size_t>(i)] = kGap;
  }
}

void Channel::bridge_spikes() {
  for (const auto [kind, start, stop] : findings()) {
    if (kind != Fault::spike) continue;
    // Beside a gap, the one neighbour is held.
    const double before = std::isnan((*this)[start - 1]) ? (*this)[stop] : (*this)[start - 1];
    const double after = std::isnan((*this)[stop]) ? before : (*this)[stop];
    const double slope = (after - before) / static_cast<double>(stop - start + 1);
    for (Index i = start; i < stop; ++i) {
      samples_[static_cast<std::size_t>(i)] = before + slope * static_cast<double>(i - start + 1);
    }
  }
}

std::vector<Finding> Channel::findings() const {
  std::vector<Finding> found;
  for (Index i = first_marked_; i <= last_marked_; ++i) {
    if (fault(i) == Fault::none) continue;
    if (i == 0 || fault(i - 1) != fault(i)) found.push_back({fault(i), i, i});
    ++found.back().stop;
  }
  return found;
}

}  // namespace volcseis::health
