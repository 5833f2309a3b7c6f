#include "semblance/stage.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

namespace volcseis {
namespace {

// With the largest sample near 2^30, no sum of squares overflows. Samples under 2^-60 become zero,
// because their products would be subnormal, and those are slow.
constexpr int kLargestExponent = 30;
constexpr double kNegligible = 0x1p-60;

}  // namespace

Stage::Stage(const Delays& delays, std::size_t window)
    : delays_(&delays), window_(window), heads_(delays.stations()), tails_(delays.stations()) {
  offsets_.push_back(0);
  for (std::size_t station = 0; station < delays.stations(); ++station) {
    const std::size_t blocks = (window + delays.spread(station)) / kLanes + 2;
    offsets_.push_back(offsets_.back() + blocks * kLanes);
  }
}

void Stage::load(const Segments& segments, std::size_t first, const Context& context) {
  bool fits = segments.shape[1] == delays_->stations() && first < segments.shape[0];
  for (std::size_t i = 0; fits && i < delays_->stations(); ++i) {
    fits = window_ <= segments.shape[2] &&
           delays_->least(i) + delays_->spread(i) <= segments.shape[2] - window_;
  }
  if (!fits) throw std::invalid_argument("the segments do not cover the delays and the window");
  windows_ = std::min(kLanes, segments.shape[0] - first);
  rows_.resize(windows_ * offsets_.back());
  inverse_live_ = {};
  context.parallel_for(windows_, [&](std::size_t lane, std::size_t /*worker*/) {
    load_window(segments, first + lane, lane, context);
  });
}

void Stage::load_window(const Segments& segments, std::size_t index, std::size_t lane,
                        const Context& context) {
  std::vector<double> buffer;
  const auto read = [&](std::size_t station) -> const std::vector<double>& {
    context.check();
    const std::byte* start = segments.data +
                             static_cast<std::ptrdiff_t>(index) * segments.strides[0] +
                             static_cast<std::ptrdiff_t>(station) * segments.strides[1];
    buffer.resize(window_ + delays_->spread(station));
    Samples{start, segments.type, segments.shape[2], segments.strides[2]}.copy(
        delays_->least(station), buffer);
    return buffer;
  };
  std::vector<bool> live(delays_->stations());
  double largest = 0;
  for (std::size_t station = 0; station < live.size(); ++station) {
    double peak = 0;
    bool finite = true;
    for (const double sample : read(station)) {
      finite &= std::abs(sample) <= std::numeric_limits<double>::max();
      peak = std::max(peak, std::abs(sample));
    }
    live[station] = finite;
    if (finite) largest = std::max(largest, peak);
  }
  const int exponent = largest > 0 ? std::min(kLargestExponent - std::ilogb(largest), 1023) : 0;
  const double scale = std::ldexp(1.0, exponent);
  for (std::size_t station = 0; station < live.size(); ++station) {
    float* row = &rows_[lane * offsets_.back() + offsets_[station]];
    for (const double sample : read(station)) {
      const double value = live[station] ? sample * scale : 0;
      *row++ = std::abs(value) < kNegligible ? 0.0F : static_cast<float>(value);
    }
  }
  const auto count = std::count(live.begin(), live.end(), true);
  inverse_live_.lane[lane] = count > 0 ? 1.0F / static_cast<float>(count) : 0.0F;
}

void Stage::transpose(const Context& context) {
  context.parallel_for(delays_->stations(), [&](std::size_t station, std::size_t /*worker*/) {
    const std::size_t spread = delays_->spread(station);
    heads_[station].assign(spread + 1, Lanes{});
    tails_[station].assign(spread + 1, Lanes{});
    for (std::size_t lane = 0; lane < windows_; ++lane) {
      const float* row = rows(lane) + offset(station);
      for (std::size_t d = 0; d < spread; ++d) {
        heads_[station][d].lane[lane] = row[d];
        tails_[station][d].lane[lane] = row[d + window_];
      }
    }
  });
}

}  // namespace volcseis
