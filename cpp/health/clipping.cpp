// Clipping: the samples stay at one value, which nothing near them exceeds. An amplifier's rail
// is soft and rings, so there they only stay near it.
#include <algorithm>

#include "health/channel.hpp"

namespace volcseis::health {
namespace {

constexpr Index kUnitsBack = 10;
// Chance must give so many equal samples less often than e to the minus this.
constexpr double kEvidence = 18;

// `side` is 1 for a highest value and -1 for a lowest.
void judge_rail(Channel& x, Index at, double side) {
  const Index n = x.unit;
  const double rail = x[at];
  if (is_whole(rail) && x.range(at - 3, at + 1) <= 8) return;
  for (Index k = 1; k <= kUnitsBack * n; ++k) {
    if (side * (x[at - k] - rail) > 0 && x.fault(at - k) != Fault::spike) return;
    if (k <= 2 * n && side * (x[at + k] - rail) > 0) return;
  }
  const double count = x.count_size(at - 2 * n, at + 2 * n);
  double evidence = 0;
  double best = 0;
  double beside = 0;
  for (Index i = at - kUnitsBack * n; i < at + 2 * n; ++i) {
    // Samples pile up at a rail, and not beside it as at the edge of any bounded noise.
    if (x[i] != rail && std::abs(x[i] - rail) <= 4 * count) ++beside;
    if (x[i] != rail) continue;
    const Index start = i;
    while (i < at + 2 * n && x[i] == rail) ++i;
    // A coarsely digitised peak is flat too, but is approached in small steps.
    const double approach = std::fmin(std::abs(x[start - 2] - rail), std::abs(x[i + 1] - rail));
    if (!(approach > 8 * count)) continue;
    const double each = std::log(approach / count / 4);
    evidence += static_cast<double>(i - start) * each;
    if (i - start >= 3) best = std::max(best, each);
  }
  // Some sample had to be the highest.
  if (best == 0 || evidence - best * (1 + beside / 2) < kEvidence) return;
  for (Index i = at - n; i < at + 2 * n; ++i) {
    if (x[i] == rail) x.mark(Fault::clipped, i, i + 1);
  }
}

// The flat tops near a sample, on both sides. A sine that stays for some time within 8 % of its
// range from the top has fallen by a third half that time later. These have fallen by two thirds.
std::vector<Stretch> flat_tops(const Channel& x, Index start, Index stop, double low, double high) {
  const double range = high - low;
  std::vector<Stretch> tops;
  for (const double rail : {low, high}) {
    const auto depth = [&](Index i) { return std::abs(x[i] - rail) / range; };
    for (Index i = start; i < stop; ++i) {
      const Index first = i;
      while (i < stop && depth(i) < 0.08) ++i;
      const Index half = (i - first) / 2;
      const auto falls = [&](Index from, Index way) {
        Index k = 0;
        while (k < half && depth(from + way * k) < 0.67) ++k;
        return k < half && depth(from + way * k) >= 0.67;
      };
      if (i - first >= 6 && first > start && i < stop && i - first < x.unit &&
          falls(first - 1, -1) && falls(i, 1)) {
        tops.push_back({first, i});
      }
    }
  }
  return tops;
}

void judge_soft_rails(Channel& x, Index at) {
  const Index start = at - 2 * x.unit;
  const Index stop = at + 3 * x.unit / 2;
  const double flank = std::abs(x[at] - x[at - 4]);
  if (flank < 0.3 * x.range(at - 16, at + 16) || (is_whole(x[at]) && flank < 15)) return;
  double low = x[at];
  double high = low;
  for (Index i = start; i < stop; ++i) {
    low = std::min(low, x[i]);
    high = std::max(high, x[i]);
  }
  const double range = high - low;
  if (flank < 0.3 * range) return;
  const std::vector<Stretch> tops = flat_tops(x, start, stop, low, high);
  if (tops.size() < 4) return;
  for (const auto [first, last] : tops) x.mark(Fault::clipped, std::max(first, at - x.unit), last);
}

}  // namespace

void find_clipping(Channel& x) {
  const double* data = x.data();
  const auto apart = [=](Index i, Index k) { return std::abs(data[i + k] - data[i]); };
  // Only a flat of three samples that is reached by a change is worth a closer look.
  screen(
      1, x.size - 2, [=](Index i) { return apart(i, -1) - 1e30 * (apart(i, 1) + apart(i, 2)); },
      [&](Index i) { judge_rail(x, i, data[i] > data[i - 1] ? 1 : -1); });
  screen(
      4, x.size - 5,
      [=](Index i) {
        return apart(i, -4) - 3 * (apart(i, 1) + apart(i, 2) + apart(i, 3) + apart(i, 5));
      },
      [&](Index i) { judge_soft_rails(x, i); });
}

}  // namespace volcseis::health
