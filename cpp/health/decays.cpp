// A step that leaks away, as through a capacitor. It never swings back, as a blast wave does.
#include <algorithm>

#include "health/channel.hpp"

namespace volcseis::health {
namespace {

constexpr Index kRinging = 12;
// A decay that is slower than this many units is smooth, so only its jump is cut.
constexpr double kSlow = 1.5;

double squares(const Channel& x, Index start, Index stop, double base) {
  double sum = 0;
  for (Index i = start; i < stop; ++i) sum += (x[i] - base) * (x[i] - base);
  return sum;
}

}  // namespace

// The steepest change is that to the sample `at`.
void judge_decay(Channel& x, Index at) {
  const Index n = x.unit;
  const Index top = x.change(at + 1) / x.change(at) > 0 ? at + 1 : at;
  const double base = x.mean(at - kRinging - 4, at - 4);
  const double size = x[top] - base;
  // It rises within two samples, from no more than a filter's ringing.
  const Index foot = top - 1;
  if (!(x.range(at - kRinging, foot) < 0.25 * std::abs(size) && (x[foot] - base) / size > -0.2)) {
    return;
  }
  Index half = 2;
  while (half < n && (x[top + half] - base) / size > 0.5) ++half;
  const double fall =
      (x.mean(top + half, top + 2 * half) - base) / (x.mean(top, top + half) - base);
  const double life = -static_cast<double>(half) / std::log(fall);
  if (!(life > 0.8 && life < 8 * static_cast<double>(n))) return;
  const Index length = std::clamp(static_cast<Index>(6 * life), kRinging, 5 * n / 2);
  const Index earlier = std::max(length, n);
  const double noise = std::max(std::sqrt(squares(x, at - kRinging - earlier, at - kRinging, base) /
                                          static_cast<double>(earlier)),
                                x.count_size(at - n, at - kRinging));
  if (!(std::abs(size) > 50 * noise)) return;
  double product = 0;
  double power = 0;
  double area = 0;
  for (Index k = 0; k < length; ++k) {
    const double shape = std::exp(-static_cast<double>(k) / life);
    product += shape * (x[top + k] - base);
    power += shape * shape;
    area += shape;
  }
  const double fitted = product / power;
  const double left = squares(x, top, top + length, base) - fitted * product;
  // The digitiser's filter rings after the jump as it does before it.
  const double ringing = squares(x, at - kRinging, foot, base);
  const double allowed = 2 * noise + 3e-3 * std::abs(size);
  const double kept = (x.mean(top, top + length) - base) * static_cast<double>(length) / fitted;
  if (!(left < static_cast<double>(length) * allowed * allowed + 8 * ringing)) return;
  if (!(std::abs(kept / area - 1) < 0.15)) return;
  const double lasting = std::min(std::log(std::abs(size) / noise), 14.0) * life;
  const Index tail = life < kSlow * static_cast<double>(n) ? static_cast<Index>(lasting) : 0;
  x.mark(Fault::step, at - 2 * kRinging, top + std::max(tail, 2 * kRinging));
}

}  // namespace volcseis::health
