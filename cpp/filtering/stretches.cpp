#include "filtering/stretches.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <vector>

#include "correlation/direct_loops.hpp"
#include "filtering/extension.hpp"
#include "resampling/sinc.hpp"
#include "runtime/cpu.hpp"
#include "runtime/large_vector.hpp"

namespace volcseis {
namespace {

// Room for `count` samples in a buffer that only grows.
std::span<double> room(LargeVector<double>& buffer, std::size_t count) {
  if (buffer.size() < count) {
    buffer.clear();
    buffer.resize(count);
  }
  return {buffer.data(), count};
}

}  // namespace

void filter_stretches(std::span<const double> data, std::span<const Stretch> stretches,
                      std::span<const Section> sections, std::size_t padding, std::span<double> out,
                      const Context& context) {
  const FilterLoops& loops = VOLCSEIS_ACTIVE(filter_loops);
  Extender extender;
  LargeVector<double> buffer;
  for (const Stretch& stretch : stretches) {
    context.check();
    const auto own = stretch.of(data);
    if (own.empty()) continue;
    const std::size_t more = std::min(padding, 4 * own.size());
    const auto padded = room(buffer, own.size() + 2 * more);
    extender.extend(own, more, padded);
    loops.cascade(sections.data(), sections.size(), padded.data(), padded.size(), 1);
    loops.cascade(sections.data(), sections.size(), &padded.back(), own.size() + more, -1);
    std::ranges::copy(padded.subspan(more, own.size()), stretch.of(out).begin());
  }
}

void convolve_stretches(std::span<const double> data, std::span<const Stretch> stretches,
                        std::span<const double> taps, bool predicted, std::span<double> out,
                        const Context& context) {
  const DirectLoops& loops = VOLCSEIS_ACTIVE(direct_loops);
  const std::vector<double> reversed(taps.rbegin(), taps.rend());
  Extender extender;
  LargeVector<double> buffer;
  std::vector<double> sums;
  for (const Stretch& stretch : stretches) {
    context.check();
    const auto own = stretch.of(data);
    if (own.empty()) continue;
    const std::size_t reach = predicted ? taps.size() / 2 : std::min(taps.size() / 2, own.size());
    sums.assign((own.size() + kLagsAtOnce - 1) / kLagsAtOnce * kLagsAtOnce, 0);
    const auto padded = room(buffer, sums.size() + 2 * reach + 1);
    if (predicted) {
      extender.extend(own, reach, padded.first(own.size() + 2 * reach));
    } else {
      std::ranges::fill(padded, 0);
      std::ranges::copy(own, padded.subspan(reach).begin());
    }
    loops.lagged_sums(&reversed[taps.size() / 2 - reach], padded.data(), 2 * reach + 1, sums.size(),
                      sums.data());
    std::copy_n(sums.begin(), own.size(), stretch.of(out).begin());
  }
}

void resample_stretches(std::span<const double> data, std::span<const Stretch> stretches,
                        std::span<const Stretch> targets, std::span<const double> offsets,
                        std::span<const double> steps, std::span<double> out,
                        const Context& context) {
  Extender extender;
  Resampler resampler;
  LargeVector<double> buffer;
  for (std::size_t i = 0; i < stretches.size(); ++i) {
    context.check();
    auto own = stretches[i].of(data);
    const auto target = targets[i].of(out);
    if (own.empty() || target.empty()) continue;
    const auto length = static_cast<double>(own.size());
    const double step = steps[i];
    const double first = offsets[i];
    const double last = first + static_cast<double>(target.size() - 1) * step;
    if (!(step > 0 && step <= kMostStep && first > -step && last < length - 1 + step)) {
      throw std::invalid_argument("a stretch must cover the samples that are taken from it");
    }
    if (step == 1 && first == std::floor(first)) {
      std::ranges::copy(own.subspan(static_cast<std::size_t>(first), target.size()),
                        target.begin());
      continue;
    }
    const double reach = std::ceil(kSincReach * std::max(1.0, step)) + 1;
    const auto before = static_cast<std::size_t>(std::max(0.0, reach - std::floor(first)));
    const auto after = static_cast<std::size_t>(std::max(0.0, reach + std::ceil(last) - length));
    if (before + after > 0) {
      const auto padded = room(buffer, before + own.size() + after);
      extender.extend(own, before, padded);
      own = padded;
    }
    resampler(own, first + static_cast<double>(before), step, target, context);
  }
}

}  // namespace volcseis
