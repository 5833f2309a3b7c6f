#include "correlation/network.hpp"

#include <algorithm>
#include <limits>
#include <memory>
#include <stdexcept>

#include "correlation/layers.hpp"

namespace volcseis {
namespace {

// Templates are summed in groups of this size, whose sums fit in the level-2 cache.
constexpr std::size_t kGroup = 8;

}  // namespace

struct NetworkCorrelator::Worker {
  Worker(const Fft& fft, std::size_t channels)
      : space(fft), layers(channels, Layers(fft)), dead(channels) {}

  Workspace space;
  std::vector<Layers> layers;
  std::vector<std::vector<Interval>> dead;
};

NetworkCorrelator::NetworkCorrelator(std::span<const Samples> channels,
                                     const TemplateSet& templates, const Scoring& scoring)
    : channels_(channels),
      set_(templates),
      scoring_(scoring),
      fft_(templates.length),
      // Enough that a template's spectrum, once fetched, serves several transforms.
      step_(2 * fft_.hop() * std::max<std::size_t>(1, 8192 / fft_.size())) {
  const std::size_t terms = set_.count * set_.channels;
  if (terms == 0 || channels.size() != set_.channels || set_.moveouts.size() != terms ||
      set_.weights.size() != terms || set_.samples.size() != terms * set_.length ||
      std::ranges::min(set_.moveouts) < 0) {
    throw std::invalid_argument("templates, moveouts and weights do not match the channels");
  }
  const std::size_t span = set_.length + static_cast<std::size_t>(std::ranges::max(set_.moveouts));
  if (span > channels[0].count) throw std::invalid_argument("the templates outlast the data");
  outputs_ = channels[0].count - span + 1;
}

std::size_t NetworkCorrelator::tile() const {
  constexpr std::size_t bytes = 64'000'000;
  return std::clamp<std::size_t>(bytes / (8 * fft_.size() * set_.channels), 1, 64);
}

void NetworkCorrelator::load(std::size_t first, std::size_t count, const Context& context) {
  const std::size_t size = fft_.size();
  loaded_.assign(count, {});
  patterns_.resize(count * set_.channels * set_.length);
  spectra_.resize(count * set_.channels * 2 * size / kLanes);
  context.parallel_for(count, [&](std::size_t index, std::size_t /*worker*/) {
    std::vector<float> real(size);
    const std::vector<float> imaginary(size);
    Template& loaded = loaded_[index];
    const std::size_t row = (first + index) * set_.channels;
    const double heaviest = std::ranges::max(set_.weights.subspan(row, set_.channels));
    double total = 0;
    for (std::size_t channel = 0; channel < set_.channels; ++channel) {
      const std::size_t slot = index * set_.channels + channel;
      const auto weight = static_cast<float>(set_.weights[row + channel] / heaviest);
      float* pattern = &patterns_[slot * set_.length];
      const auto samples = set_.samples.subspan((row + channel) * set_.length, set_.length);
      if (!(weight > 1e-18F) || !standardize(samples, pattern)) continue;
      for (std::size_t i = 0; i < set_.length; ++i) real[i] = pattern[i] / static_cast<float>(size);
      auto* spectrum = reinterpret_cast<float*>(&spectra_[slot * 2 * size / kLanes]);
      loops().forward(fft_.tables(), real.data(), imaginary.data(), spectrum);
      const auto moveout = static_cast<std::size_t>(set_.moveouts[row + channel]);
      loaded.terms.push_back({channel, moveout, weight, pattern, spectrum});
      loaded.latest = std::max(loaded.latest, moveout);
      loaded.noise += static_cast<double>(weight) * weight;
      total += weight;
    }
    if (total > 0) loaded.noise /= total * total;
  });
}

void NetworkCorrelator::correlate(std::size_t first, std::size_t count, float* out,
                                  const Context& context) {
  load(first, count, context);
  std::size_t latest = 0;
  for (const Template& pattern : loaded_) latest = std::max(latest, pattern.latest);
  // A task's moveouts reach into the next task's data, which is then prepared twice. So a task is
  // made no shorter than the largest moveout.
  const std::size_t steps = (outputs_ + step_ - 1) / step_;
  const std::size_t tasks =
      context.threads() * std::clamp<std::size_t>(steps / (16 * context.threads()), 1, 16);
  const std::size_t length = step_ * std::max((steps + tasks - 1) / tasks, latest / step_);
  std::vector<std::unique_ptr<Worker>> workers(context.threads());
  context.parallel_for((outputs_ + length - 1) / length, [&](std::size_t task, std::size_t id) {
    if (!workers[id]) workers[id] = std::make_unique<Worker>(fft_, set_.channels);
    run(task * length, std::min(outputs_, (task + 1) * length), out, *workers[id], context);
  });
}

// Steps are counted from the first sample, and each output adds its terms in order of step and then
// of channel. So the sum is the same however the work is cut into tasks.
void NetworkCorrelator::run(std::size_t begin, std::size_t end, float* out, Worker& worker,
                            const Context& context) const {
  std::vector<Interval> needed(set_.channels, {std::numeric_limits<std::size_t>::max(), 0});
  std::size_t last = end;
  for (const Template& pattern : loaded_) {
    for (const Term& term : pattern.terms) {
      Interval& interval = needed[term.channel];
      interval = {std::min(interval.begin, begin + term.moveout),
                  std::max(interval.end, end + term.moveout)};
      last = std::max(last, interval.end);
    }
  }
  for (auto& intervals : worker.dead) intervals.clear();
  const std::size_t windows = channels_[0].count - set_.length + 1;
  for (std::size_t from = begin; from < last; from += step_) {
    const std::size_t to = from + step_;
    for (std::size_t channel = 0; channel < set_.channels; ++channel) {
      context.check();
      const bool wanted = needed[channel].begin < to && from < needed[channel].end;
      worker.layers[channel].prepare(channels_[channel], {from, wanted ? std::min(to, windows) : 0},
                                     worker.dead[channel], worker.space);
    }
    const auto complete = [&](const Template& pattern, std::size_t prepared) {
      return std::clamp(prepared, begin + pattern.latest, end + pattern.latest) - pattern.latest;
    };
    for (std::size_t first = 0; first < loaded_.size(); first += kGroup) {
      const auto group =
          std::span(loaded_).subspan(first, std::min(kGroup, loaded_.size() - first));
      const auto row = [&](std::size_t index) { return out + (first + index) * outputs_; };
      for (std::size_t i = 0; i < group.size() && from < end; ++i) {
        std::fill(row(i) + from, row(i) + std::min(to, end), 0.0F);
      }
      for (std::size_t place = 0; place < set_.channels; ++place) {
        context.check();
        for (std::size_t i = 0; i < group.size(); ++i) {
          if (place >= group[i].terms.size()) continue;
          const Term& term = group[i].terms[place];
          worker.layers[term.channel].add(term.pattern, term.spectrum, term.weight,
                                          {begin + term.moveout, end + term.moveout},
                                          row(i) + begin, worker.space);
        }
      }
      for (std::size_t i = 0; i < group.size(); ++i) {
        finish(group[i], complete(group[i], from), complete(group[i], to), row(i), worker);
      }
    }
  }
}

// Divides by the live weight, which changes only where a channel's gap begins or ends.
void NetworkCorrelator::finish(const Template& pattern, std::size_t begin, std::size_t end,
                               float* row, const Worker& worker) const {
  while (begin < end) {
    std::size_t change = end;
    std::size_t live = 0;
    double total = 0;
    double squares = 0;
    for (const Term& term : pattern.terms) {
      const std::size_t at = begin + term.moveout;
      const auto& dead = worker.dead[term.channel];
      const auto next = std::ranges::upper_bound(dead, at, {}, &Interval::end);
      const bool is_dead = next != dead.end() && next->begin <= at;
      if (next != dead.end()) {
        change = std::min(change, (is_dead ? next->end : next->begin) - term.moveout);
      }
      if (is_dead) continue;
      ++live;
      total += term.weight;
      squares += static_cast<double>(term.weight) * term.weight;
    }
    if (live == 0 || live < scoring_.least_channels) {
      std::fill(row + begin, row + change, 0.0F);
    } else {
      const bool allow = scoring_.allow_for_missing && live < pattern.terms.size();
      const double noise = allow ? std::max(1.0, squares / (total * total) / pattern.noise) : 1;
      loops().finish(row + begin, static_cast<float>(1 / total), static_cast<float>(noise),
                     change - begin);
    }
    begin = change;
  }
}

}  // namespace volcseis
