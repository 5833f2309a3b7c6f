#include "correlation/layers.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

namespace volcseis {
namespace {

// A window must have this part of its layer's energy. The error is then under 1e-5.
constexpr double kLeastEnergy = 2e-4;
// Smaller samples change nothing, and their products would be subnormal, which is slow.
constexpr double kNegligible = 1e-18;

// Eight running values, so that the compiler may use vectors.
template <class Combine>
double reduce(std::span<const double> values, const Combine& combine) {
  std::array<double, 8> partial{};
  std::size_t i = 0;
  for (; i + partial.size() <= values.size(); i += partial.size()) {
    for (std::size_t j = 0; j < partial.size(); ++j)
      partial[j] = combine(partial[j], values[i + j]);
  }
  for (; i < values.size(); ++i) partial[0] = combine(partial[0], values[i]);
  double result = 0;
  for (const double value : partial) result = combine(result, value);
  return result;
}

double largest(std::span<const double> values) {
  return reduce(values, [](double a, double b) { return std::max(a, std::abs(b)); });
}

double sum_of(std::span<const double> values) {
  return reduce(values, [](double a, double b) { return a + b; });
}

// Removes the mean. The first sample goes first, exactly, so that an offset costs no digits.
void centre(std::span<const double> samples, double* out) {
  for (std::size_t i = 0; i < samples.size(); ++i) out[i] = samples[i] - samples[0];
  const double mean = sum_of({out, samples.size()}) / static_cast<double>(samples.size());
  for (std::size_t i = 0; i < samples.size(); ++i) out[i] -= mean;
}

void extend(std::vector<Interval>& intervals, Interval more) {
  if (more.begin >= more.end) return;
  if (!intervals.empty() && intervals.back().end >= more.begin) {
    intervals.back().end = std::max(intervals.back().end, more.end);
  } else {
    intervals.push_back(more);
  }
}

// The windows that vary and are finite.
std::vector<Interval> live_windows(std::span<const double> samples, std::size_t length) {
  const std::size_t windows = samples.size() - length + 1;
  // A flat window would hold two of these probes, so most blocks need no closer look.
  const std::size_t stride = length / 2;
  bool suspect = !(largest(samples) < 1e300) || std::isnan(sum_of(samples));
  for (std::size_t i = stride; i < samples.size() && !suspect; i += stride) {
    suspect = samples[i] == samples[i - stride];
  }
  if (!suspect) return {{0, windows}};
  std::vector<Interval> live;
  std::size_t finite = 0;
  std::size_t equal = 0;
  for (std::size_t i = 0; i < samples.size(); ++i) {
    finite = std::abs(samples[i]) < 1e300 ? finite + 1 : 0;
    equal = i > 0 && samples[i] == samples[i - 1] ? equal + 1 : 1;
    if (finite >= length && equal < length) extend(live, {i + 1 - length, i + 2 - length});
  }
  return live;
}

}  // namespace

bool standardize(std::span<const double> samples, float* out) {
  std::vector<double> centred(samples.size());
  centre(samples, centred.data());
  const double peak = largest(centred);
  double energy = 0;
  for (double& value : centred) {
    value /= peak;
    energy += value * value;
  }
  if (!std::isfinite(energy)) return false;
  const double scale = 1 / std::sqrt(energy);
  for (std::size_t i = 0; i < centred.size(); ++i) {
    out[i] = std::abs(centred[i]) < kNegligible ? 0 : static_cast<float>(centred[i] * scale);
  }
  return true;
}

Workspace::Workspace(const Fft& fft)
    : block(fft.size()), centred(fft.size()), sums(fft.size() + 1), squares(fft.size() + 1) {
  work.resize(2 * fft.size());
  for (Buffer& part : parts) part.resize(fft.size());
}

void Layers::prepare(const Samples& channel, Interval windows, std::vector<Interval>& dead,
                     Workspace& space) {
  const std::size_t length = fft_->template_length();
  count_ = 0;
  singles_.clear();
  single_samples_.clear();
  for (std::size_t origin = windows.begin; origin < windows.end; origin += fft_->hop()) {
    const std::size_t count = std::min(fft_->hop(), windows.end - origin);
    const std::span block(space.block.data(), count + length - 1);
    channel.copy(origin, block);
    std::vector<Interval> live = live_windows(block, length);
    std::size_t from = 0;
    for (const Interval& interval : live) {
      extend(dead, {origin + from, origin + interval.begin});
      from = interval.end;
    }
    extend(dead, {origin + from, origin + count});
    peel(origin, std::move(live), space);
  }
  if (count_ % 2 == 1) {
    std::fill_n(space.parts[1].data(), fft_->size(), 0.0F);
    transform(space);
  }
}

void Layers::peel(std::size_t origin, std::vector<Interval> pending, Workspace& space) {
  const std::size_t length = fft_->template_length();
  const auto worth_a_layer = [&] {
    std::size_t windows = 0;
    for (const Interval& interval : pending) windows += interval.end - interval.begin;
    return windows * length > fft_->size();
  };
  while (worth_a_layer() && add_layer(origin, pending, space)) {
  }
  for (const Interval& interval : pending) {
    for (std::size_t window = interval.begin; window < interval.end; ++window) {
      singles_.push_back(origin + window);
      single_samples_.resize(singles_.size() * length);
      standardize({&space.block[window], length}, &single_samples_[(singles_.size() - 1) * length]);
    }
  }
}

// Takes from `pending` the windows that a new layer can answer for; false if there are none.
bool Layers::add_layer(std::size_t origin, std::vector<Interval>& pending, Workspace& space) {
  const std::size_t length = fft_->template_length();
  std::vector<double>& centred = space.centred;
  std::ranges::fill(centred, 0.0);
  // Windows that share a sample must share an offset, and others need not.
  for (std::size_t i = 0; i < pending.size();) {
    const std::size_t begin = pending[i].begin;
    std::size_t end = pending[i].end + length - 1;
    for (++i; i < pending.size() && pending[i].begin < end; ++i) end = pending[i].end + length - 1;
    centre({&space.block[begin], end - begin}, &centred[begin]);
  }
  const double scale = 1 / largest(centred);
  if (!std::isfinite(scale)) return false;
  double* sums = space.sums.data();
  double* squares = space.squares.data();
  double sum = 0;
  double energy = 0;
  for (std::size_t i = 0; i < centred.size(); ++i) {
    const double value = centred[i] * scale;
    sums[i + 1] = sum += value;
    squares[i + 1] = energy += value * value;
  }

  if (layers_.size() == count_) layers_.emplace_back();
  Layer& layer = layers_[count_];
  layer.gains.resize(fft_->hop());
  float* gains = layer.gains.data();
  std::fill_n(gains, fft_->hop(), 0.0F);
  std::vector<Interval> remaining;
  std::size_t answered = 0;
  const double inverse_length = 1 / static_cast<double>(length);
  const double inverse_energy = 1 / energy;
  constexpr auto least = static_cast<float>(kLeastEnergy);
  for (const auto [begin, end] : pending) {
    unsigned small = 0;
    for (std::size_t w = begin; w < end; ++w) {
      const double total = sums[w + length] - sums[w];
      const double own = squares[w + length] - squares[w] - total * total * inverse_length;
      const auto share = static_cast<float>(own * inverse_energy);
      small += share < least ? 1 : 0;
      gains[w] = share;
    }
    for (std::size_t w = begin; small > 0 && w < end; ++w) {
      if (gains[w] >= least) continue;
      gains[w] = std::numeric_limits<float>::infinity();
      extend(remaining, {w, w + 1});
    }
    for (std::size_t w = begin; w < end; ++w) gains[w] = 1 / std::sqrt(gains[w]);
    answered += end - begin - small;
  }
  if (answered == 0) return false;

  layer.origin = origin;
  layer.windows = {origin + pending.front().begin, origin + pending.back().end};
  pending = std::move(remaining);
  float* part = space.parts[count_ % 2].data();
  const double to_unit = scale / std::sqrt(energy);
  for (std::size_t i = 0; i < centred.size(); ++i) {
    const auto value = static_cast<float>(centred[i] * to_unit);
    part[i] = std::abs(value) < static_cast<float>(kNegligible) ? 0.0F : value;
  }
  if (++count_ % 2 == 0) transform(space);
  return true;
}

void Layers::transform(Workspace& space) {
  const std::size_t pair = (count_ - 1) / 2;
  if (spectra_.size() == pair) spectra_.emplace_back().resize(2 * fft_->size());
  fft_->loops().forward(fft_->tables(), space.parts[0].data(), space.parts[1].data(),
                        spectra_[pair].data());
}

void Layers::add(const float* pattern, const float* spectrum, float weight, Interval wanted,
                 float* sums, Workspace& space) const {
  const CorrelationLoops& loops = fft_->loops();
  std::size_t correlated = count_;
  for (std::size_t index = 0; index < count_; ++index) {
    const Layer& layer = layers_[index];
    const std::size_t begin = std::max(layer.windows.begin, wanted.begin);
    const std::size_t end = std::min(layer.windows.end, wanted.end);
    if (begin >= end) continue;
    if (correlated != index / 2) {
      correlated = index / 2;
      loops.correlate(fft_->tables(), spectra_[correlated].data(), spectrum, space.work.data(),
                      space.parts[0].data(), space.parts[1].data());
    }
    loops.accumulate(space.parts[index % 2].data() + (begin - layer.origin),
                     layer.gains.data() + (begin - layer.origin), weight, end - begin,
                     sums + (begin - wanted.begin));
  }
  const std::size_t length = fft_->template_length();
  for (std::size_t index = 0; index < singles_.size(); ++index) {
    if (singles_[index] < wanted.begin || singles_[index] >= wanted.end) continue;
    double product = 0;
    for (std::size_t i = 0; i < length; ++i) {
      product += static_cast<double>(single_samples_[index * length + i]) * pattern[i];
    }
    sums[singles_[index] - wanted.begin] += weight * static_cast<float>(product);
  }
}

}  // namespace volcseis
