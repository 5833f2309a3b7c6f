#include "resampling/sinc.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <numbers>
#include <numeric>
#include <stdexcept>
#include <vector>

namespace volcseis {
namespace {

// The Kaiser window's shape: 90 dB down in the stop band, which is 0.24 of Nyquist past the pass
// band.
constexpr double kBeta = 9;
constexpr std::size_t kSamplesPerLobe = 2048;

double bessel_i0(double x) {
  double sum = 1;
  double term = 1;
  for (int k = 1; term > 1e-17 * sum; ++k) {
    term *= x * x / (4 * k * k);
    sum += term;
  }
  return sum;
}

// The windowed sinc from its centre to its end, tabulated.
class Wavelet {
 public:
  explicit Wavelet(double cutoff) : values_(kSincReach * kSamplesPerLobe + 1) {
    values_[0] = bessel_i0(kBeta);
    for (std::size_t i = 1; i < values_.size(); ++i) {
      const double x = static_cast<double>(i) / kSamplesPerLobe;
      const double angle = std::numbers::pi * cutoff * x;
      const double along = x / kSincReach;
      values_[i] = std::sin(angle) / angle * bessel_i0(kBeta * std::sqrt(1 - along * along));
    }
  }

  double operator()(double x) const {
    const double at = std::abs(x) * kSamplesPerLobe;
    const auto index = static_cast<std::size_t>(at);
    if (index + 1 >= values_.size()) return 0;
    return std::lerp(values_[index], values_[index + 1], at - static_cast<double>(index));
  }

 private:
  std::vector<double> values_;
};

double dot(const double* a, const double* b, std::size_t count) {
  std::array<double, 8> sums{};
  std::size_t i = 0;
  for (; i + sums.size() <= count; i += sums.size()) {
    for (std::size_t j = 0; j < sums.size(); ++j) sums[j] += a[i + j] * b[i + j];
  }
  for (; i < count; ++i) sums[0] += a[i] * b[i];
  return std::accumulate(sums.begin(), sums.end(), 0.0);
}

}  // namespace

void resample(std::span<const double> input, double first, double step, std::span<double> output,
              const Context& context) {
  if (input.empty() || !(step > 0 && step <= 1e5) || !(std::abs(first) < 1e15)) {
    throw std::invalid_argument("resampling needs samples, and a ratio of rates up to 1e5");
  }
  // A clock's drift is not worth the top of the band; a real change of rate must not alias.
  const bool thinning = step > 1.001;
  static const Wavelet full(1.0);
  static const Wavelet guarded(0.89);
  const Wavelet& wavelet = thinning ? guarded : full;
  const double stretch = thinning ? step : 1;
  const auto reach = static_cast<std::size_t>(std::ceil(kSincReach * stretch));
  const std::size_t taps = 2 * reach;

  // One filter for each fraction of a sample, made to sum to 1 so that an offset passes unchanged.
  // Data that is only shifted needs the filter of its own fraction alone.
  const auto phases = step == 1 ? 1 : static_cast<std::size_t>(std::ceil(512 / stretch));
  const double shift = step == 1 ? first - std::floor(first) : 0;
  const double origin = step == 1 ? std::floor(first) : first;
  std::vector<double> bank((phases + 1) * taps);
  for (std::size_t phase = 0; phase <= phases; ++phase) {
    const std::span filter(&bank[phase * taps], taps);
    const double centre = static_cast<double>(reach - 1) + shift +
                          static_cast<double>(phase) / static_cast<double>(phases);
    for (std::size_t i = 0; i < taps; ++i) {
      filter[i] = wavelet((static_cast<double>(i) - centre) / stretch);
    }
    const double sum = std::accumulate(filter.begin(), filter.end(), 0.0);
    for (double& tap : filter) tap /= sum;
  }

  const std::size_t grain = std::max<std::size_t>(1, (std::size_t{1} << 20U) / taps);
  context.parallel_ranges(output.size(), grain, [&](std::size_t begin, std::size_t end) {
    std::vector<double> edge(taps);
    for (std::size_t j = begin; j < end; ++j) {
      const double position = origin + static_cast<double>(j) * step;
      const double whole = std::floor(position);
      const double fraction = (position - whole) * static_cast<double>(phases);
      const std::size_t phase = std::min(static_cast<std::size_t>(fraction), phases - 1);
      const auto start =
          static_cast<std::ptrdiff_t>(whole) - static_cast<std::ptrdiff_t>(reach - 1);
      const double* samples = edge.data();
      if (start >= 0 && static_cast<std::size_t>(start) + taps <= input.size()) {
        samples = input.data() + start;
      } else {
        for (std::size_t i = 0; i < taps; ++i) {
          const auto at = std::clamp<std::ptrdiff_t>(start + static_cast<std::ptrdiff_t>(i), 0,
                                                     std::ssize(input) - 1);
          edge[i] = input[static_cast<std::size_t>(at)];
        }
      }
      const double blend = fraction - static_cast<double>(phase);
      double value = dot(&bank[phase * taps], samples, taps);
      if (blend > 0) value += blend * (dot(&bank[(phase + 1) * taps], samples, taps) - value);
      output[j] = value;
    }
  });
}

}  // namespace volcseis
