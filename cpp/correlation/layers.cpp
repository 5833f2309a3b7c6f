#include "correlation/layers.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace volcseis {
namespace {

// A layer serves a window that has at least this share of its energy. The error is then under 1e-5.
constexpr double kLeastEnergy = 2e-4;

void extend(std::vector<Interval>& intervals, Interval more) {
  if (more.begin >= more.end) return;
  if (!intervals.empty() && intervals.back().end >= more.begin) {
    intervals.back().end = std::max(intervals.back().end, more.end);
  } else {
    intervals.push_back(more);
  }
}

// The windows that vary and are finite.
std::vector<Interval> live_windows(std::span<const double> samples, std::size_t length,
                                   const Spread& spread) {
  const std::size_t windows = samples.size() - length + 1;
  // A flat window would hold two equal samples half a window apart. Most blocks have no such pair,
  // and need no closer look.
  const std::size_t stride = length / 2;
  bool suspect = !(spread.peak < 1e300) || std::isnan(spread.mean);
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
  const Spread spread = baseline::window_loops.spread(samples.data(), samples.size());
  const auto centred = [&](double sample) {
    return (sample - samples[0] - spread.mean) / spread.peak;
  };
  double energy = 0;
  for (const double sample : samples) energy += centred(sample) * centred(sample);
  if (!std::isfinite(energy)) return false;
  const double scale = 1 / std::sqrt(energy);
  for (const double sample : samples) {
    const auto value = static_cast<float>(centred(sample) * scale);
    *out++ = std::abs(value) < kNegligible ? 0 : value;
  }
  return true;
}

Workspace::Workspace(const Fft& fft)
    : block(fft.size()), sums(fft.size() + 1), squares(fft.size() + 1) {
  // Not a power of two apart, or the two would compete for the same sets of the cache.
  const std::size_t apart = fft.size() + 9 * kLanes;
  storage.resize(2 * apart);
  parts = {storage.data(), storage.data() + apart};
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
    std::vector<Interval> live =
        live_windows(block, length, fft_->window_loops().spread(block.data(), block.size()));
    std::size_t from = 0;
    for (const Interval& interval : live) {
      extend(dead, {origin + from, origin + interval.begin});
      from = interval.end;
    }
    extend(dead, {origin + from, origin + count});
    split_into_layers(origin, std::move(live), space);
  }
  if (count_ % 2 == 1) {
    std::fill_n(space.parts[1], fft_->size(), 0.0F);
    transform(space);
  }
}

void Layers::split_into_layers(std::size_t origin, std::vector<Interval> pending,
                               Workspace& space) {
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

// Adds a layer, and removes from `pending` the windows that it serves. Returns false if there are
// none.
bool Layers::add_layer(std::size_t origin, std::vector<Interval>& pending, Workspace& space) {
  const std::size_t length = fft_->template_length();
  const WindowLoops& loops = fft_->window_loops();
  // Overlapping windows form a run, and each run has its own offset removed.
  std::vector<std::pair<Interval, Spread>> runs;
  double peak = 0;
  for (std::size_t i = 0; i < pending.size();) {
    const std::size_t begin = pending[i].begin;
    std::size_t end = pending[i].end + length - 1;
    for (++i; i < pending.size() && pending[i].begin < end; ++i) end = pending[i].end + length - 1;
    runs.emplace_back(Interval{begin, end}, loops.spread(&space.block[begin], end - begin));
    peak = std::max(peak, runs.back().second.peak);
  }
  if (!std::isfinite(1 / peak)) return false;
  float* part = space.parts[count_ % 2];
  std::size_t filled = 0;
  double energy = 0;
  for (const auto& [run, spread] : runs) {
    std::fill(part + filled, part + run.begin, 0.0F);
    space.sums[run.begin] = space.sums[filled];
    space.squares[run.begin] = energy;
    loops.running_sums(&space.block[run.begin], run.end - run.begin, spread.mean, 1 / peak,
                       part + run.begin, &space.sums[run.begin], &space.squares[run.begin]);
    filled = run.end;
    energy = space.squares[filled];
  }
  std::fill(part + filled, part + fft_->size(), 0.0F);

  if (layers_.size() == count_) layers_.emplace_back();
  Layer& layer = layers_[count_];
  layer.gains.resize(fft_->hop());
  float* gains = layer.gains.data();
  std::vector<Interval> remaining;
  std::size_t answered = 0;
  filled = 0;
  for (const auto [begin, end] : pending) {
    std::fill(gains + filled, gains + begin, 0.0F);
    filled = end;
    const std::size_t small = loops.gains(&space.sums[begin], &space.squares[begin], length,
                                          kLeastEnergy * energy, end - begin, gains + begin);
    for (std::size_t w = begin; small > 0 && w < end; ++w) {
      if (gains[w] == 0) extend(remaining, {w, w + 1});
    }
    answered += end - begin - small;
  }
  if (answered == 0) return false;

  layer.origin = origin;
  layer.windows = {origin + pending.front().begin, origin + filled};
  // Two layers share a transform, so both get norm 1. Otherwise the larger one's rounding error
  // would swamp the other.
  layer.norm = static_cast<float>(std::sqrt(energy));
  loops.rescale(part, 1 / layer.norm, fft_->size());
  pending = std::move(remaining);
  if (++count_ % 2 == 0) transform(space);
  return true;
}

void Layers::transform(Workspace& space) {
  const std::size_t pair = (count_ - 1) / 2;
  if (spectra_.size() == pair) spectra_.emplace_back().resize(2 * fft_->size());
  fft_->loops().forward(fft_->tables(), space.parts[0], space.parts[1], spectra_[pair].data());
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
      loops.correlate(fft_->tables(), spectra_[correlated].data(), spectrum, space.parts[0],
                      space.parts[1]);
    }
    loops.accumulate(space.parts[index % 2] + (begin - layer.origin),
                     layer.gains.data() + (begin - layer.origin), weight * layer.norm, end - begin,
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
