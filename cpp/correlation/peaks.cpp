#include "correlation/peaks.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <iterator>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>

namespace volcseis {
namespace {

constexpr std::size_t kSeriesBytes = 128'000'000;
constexpr std::size_t kMadSamples = 16'384;
constexpr std::size_t kChunk = 256;

// The median absolute deviation, from a sample of the series. The series' own median is taken as
// zero, and exact zeros are gaps.
double median_size(std::span<const float> series) {
  std::vector<float> sizes;
  for (std::size_t stride = series.size() / kMadSamples + 1;; stride = stride / 8 + 1) {
    sizes.clear();
    for (std::size_t i = 0; i < series.size(); i += stride) {
      if (series[i] != 0) sizes.push_back(std::abs(series[i]));
    }
    if (stride == 1 || sizes.size() >= kMadSamples / 8) break;
  }
  if (sizes.empty()) return 0;
  const auto middle = sizes.begin() + std::ssize(sizes) / 2;
  std::ranges::nth_element(sizes, middle);
  return *middle;
}

TemplatePeaks peaks_of(std::span<const float> series, const PeakOptions& options,
                       const CorrelationLoops& loops) {
  TemplatePeaks found;
  found.threshold =
      std::max(options.threshold, options.mad > 0 ? options.mad * median_size(series) : 0);
  found.overview.resize((series.size() + options.bin - 1) / options.bin);
  const auto size = [&](std::size_t i) {
    return options.either_polarity ? std::abs(series[i]) : series[i];
  };
  for (std::size_t begin = 0, end = 0; begin < series.size(); begin = end) {
    end = std::min({begin + kChunk, (begin / options.bin + 1) * options.bin, series.size()});
    const Extremes range = loops.extremes(&series[begin], end - begin);
    Extremes& shown = found.overview[begin / options.bin];
    shown = {std::min(shown.lowest, range.lowest), std::max(shown.highest, range.highest)};
    if (std::max(range.highest, options.either_polarity ? -range.lowest : 0) < found.threshold) {
      continue;
    }
    const std::size_t skip =
        (options.phase + options.stride - begin % options.stride) % options.stride;
    for (std::size_t i = begin + skip; i < end && i + options.stride < series.size();
         i += options.stride) {
      if (i >= options.stride && size(i) > 0 && size(i) >= found.threshold &&
          size(i) > size(i - options.stride) && size(i) >= size(i + options.stride)) {
        found.peaks.push_back({i, series[i]});
      }
    }
  }
  return found;
}

}  // namespace

std::vector<TemplatePeaks> find_peaks(NetworkCorrelator& correlator, std::size_t templates,
                                      const PeakOptions& options, const Context& context) {
  if (options.stride == 0 || options.bin == 0)
    throw std::invalid_argument("stride and bin must be set");
  const std::size_t outputs = correlator.outputs();
  const std::size_t tile = std::min(
      {templates, correlator.tile(), std::max<std::size_t>(1, kSeriesBytes / (4 * outputs))});
  LargeVector<float> series(tile * outputs);
  std::vector<TemplatePeaks> found(templates);
  for (std::size_t first = 0; first < templates; first += tile) {
    const std::size_t count = std::min(tile, templates - first);
    correlator.correlate(first, count, series.data(), context);
    context.parallel_for(count, [&](std::size_t index, std::size_t /*worker*/) {
      found[first + index] =
          peaks_of({&series[index * outputs], outputs}, options, correlator.loops());
    });
  }
  return found;
}

void decluster(const Candidates& candidates, std::int64_t since, std::int64_t horizon,
               std::span<Verdict> verdicts, const Context& context) {
  const auto times = candidates.times;
  const auto separations = candidates.separations;
  // The better candidates that are kept or undecided, in order of time.
  std::map<std::int64_t, std::set<std::size_t>> standing;
  for (const std::int64_t ranked : candidates.ranking) {
    context.check();
    const auto index = static_cast<std::size_t>(ranked);
    if (index >= times.size()) throw std::invalid_argument("the ranking names no candidate");
    std::set<std::size_t>& rivals = standing[candidates.groups[index]];
    // A candidate near data that is not known could still be beaten by one in it.
    const bool is_near_unknown =
        times[index] - separations[index] < since || times[index] + separations[index] > horizon;
    Verdict verdict = is_near_unknown ? Verdict::undecided : Verdict::kept;
    const auto meet = [&](auto rival, const auto& stop) {
      for (; rival != stop && verdict != Verdict::beaten; ++rival) {
        const std::int64_t apart = std::abs(times[*rival] - times[index]);
        if (apart >= separations[index]) break;
        if (apart >= separations[*rival]) continue;
        verdict = verdicts[*rival] == Verdict::kept ? Verdict::beaten : Verdict::undecided;
      }
    };
    const auto next = rivals.lower_bound(index);
    meet(next, rivals.end());
    meet(std::make_reverse_iterator(next), rivals.rend());
    verdicts[index] = verdict;
    if (verdict != Verdict::beaten) rivals.insert(next, index);
  }
}

}  // namespace volcseis
