// From correlation to detections, a few templates at a time so that no full series is kept.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "correlation/network.hpp"
#include "runtime/context.hpp"

namespace volcseis {

struct PeakOptions {
  double threshold;
  double mad;  // the threshold is at least so many median absolute deviations
  bool either_polarity;
  std::size_t stride;  // only outputs at phase + k * stride are looked at
  std::size_t phase;
  std::size_t bin;  // outputs in each value of the overview
};

struct Peak {
  std::size_t output;
  float score;
};

struct TemplatePeaks {
  std::vector<Peak> peaks;  // local maxima; never the first or last output that is looked at
  double threshold = 0;
  std::vector<Extremes> overview;
};

std::vector<TemplatePeaks> find_peaks(NetworkCorrelator& correlator, std::size_t templates,
                                      const PeakOptions& options, const Context& context);

struct Candidates {
  std::span<const std::int64_t> times;  // in rising order
  std::span<const std::int64_t> separations;
  std::span<const std::int64_t> groups;   // only candidates of one group compete
  std::span<const std::int64_t> ranking;  // their indices, best first
};

enum class Verdict : std::uint8_t { undecided, kept, beaten };

// Keeps each candidate unless a better one that was kept lies within both of their separations.
// Candidates before `since`, or at `horizon` and later, are not known. Whatever they could affect
// is undecided.
void decluster(const Candidates& candidates, std::int64_t since, std::int64_t horizon,
               std::span<Verdict> verdicts, const Context& context);

}  // namespace volcseis
