#include "search/quantiles.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <vector>

namespace volcseis {

double mean_between(std::span<const Weighted> samples, double low, double high) {
  double mean = 0;
  for (const auto& [value, weight] : samples) mean += weight * value;

  // The samples go into eight bins for each doubling above the mean, by the leading bits of their
  // floats, which sort as the values do. Seven doublings suffice, because under 1 % of the weight
  // can lie beyond 128 times the mean.
  constexpr std::int64_t bins = 7 * 8 + 1;
  const auto leading = [](double value) {
    return static_cast<std::int64_t>(std::bit_cast<std::uint64_t>(value) >> 49U);
  };
  const auto bin_of = [&](const Weighted& sample) {
    const std::int64_t steps = leading(sample.value) - leading(mean);
    return static_cast<std::size_t>(std::clamp<std::int64_t>(steps, 0, bins - 1));
  };
  std::array<double, bins> weights{};
  for (const Weighted& sample : samples) weights[bin_of(sample)] += sample.weight;

  // Only the bins that reach into the range need ranking.
  std::size_t top = weights.size() - 1;
  double inside = 1;
  for (; top > 0 && inside - weights[top] > high; --top) inside -= weights[top];
  std::size_t bottom = top;
  for (double below = inside - weights[top]; bottom > 0 && below > low;) below -= weights[--bottom];
  std::vector<Weighted> ranked(samples.size());
  std::size_t count = 0;
  for (const Weighted& sample : samples) {
    ranked[count] = sample;
    count += bin_of(sample) - bottom <= top - bottom ? 1 : 0;
  }
  ranked.resize(count);
  std::ranges::sort(ranked, std::greater{}, &Weighted::value);
  double sum = 0;
  for (const auto& [value, weight] : ranked) {
    sum += value * std::max(0.0, std::min(inside, high) - std::max(inside - weight, low));
    inside -= weight;
  }
  return sum / (high - low);
}

}  // namespace volcseis
