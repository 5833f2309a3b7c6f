#include "correlation/direct_loops.hpp"

#include "runtime/simd.hpp"

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

// Running sums for `parts` vectors of lags. It steps through x a whole vector at a time, so that
// each step loads one new vector of y and reuses the rest. Otherwise unaligned loads would limit
// the speed.
template <std::size_t parts>
class Strand {
 public:
  void start(const double* y) {
    for (std::size_t part = 1; part < parts; ++part) held_[part] = load(y + (part - 1) * kHalf);
  }

  void step(double x, const double* y) {
    for (std::size_t part = 1; part < parts; ++part) held_[part - 1] = held_[part];
    held_[parts - 1] = load(y + (parts - 1) * kHalf);
    for (std::size_t part = 0; part < parts; ++part) sums_[part] += x * held_[part];
  }

  [[nodiscard]] Doubles sum(std::size_t part) const { return sums_[part]; }

 private:
  Doubles held_[parts] = {};
  Doubles sums_[parts] = {};
};

// Even and odd samples are summed apart, so that the additions need not wait for each other.
template <std::size_t parts>
void sum_lags(const double* x, const double* y, std::size_t length, double* out) {
  Strand<parts> even;
  Strand<parts> odd;
  for (std::size_t first = 0; first < kHalf && first < length; first += 2) {
    even.start(y + first);
    odd.start(y + first + 1);
    std::size_t t = first;
#pragma GCC unroll 4
    for (; t + 1 < length; t += kHalf) {
      even.step(x[t], y + t);
      odd.step(x[t + 1], y + t + 1);
    }
    if (t < length) even.step(x[t], y + t);
  }
  for (std::size_t part = 0; part < parts; ++part) {
    store(out + part * kHalf, load(out + part * kHalf) + (even.sum(part) + odd.sum(part)));
  }
}

// As many vectors of lags at once as there are registers for, and then fewer for the rest.
template <std::size_t parts = kWidth == 16 ? 6 : 4>
void lagged_sums(const double* x, const double* y, std::size_t length, std::size_t lags,
                 double* out) {
  constexpr std::size_t count = parts * kHalf;
  std::size_t first = 0;
  for (; first + count <= lags; first += count) sum_lags<parts>(x, y + first, length, out + first);
  if constexpr (count > kLagsAtOnce) {
    lagged_sums<parts - kLagsAtOnce / kHalf>(x, y + first, length, lags - first, out + first);
  }
}

double dot(const double* x, const double* y, std::size_t length) {
  Doubles even{};
  Doubles odd{};
  std::size_t t = 0;
  for (; t + 2 * kHalf <= length; t += 2 * kHalf) {
    even += load(x + t) * load(y + t);
    odd += load(x + t + kHalf) * load(y + t + kHalf);
  }
  if (t + kHalf <= length) {
    even += load(x + t) * load(y + t);
    t += kHalf;
  }
  double sum = 0;
  for (; t < length; ++t) sum += x[t] * y[t];
  return sum + total(even + odd);
}

double largest(const double* x, std::size_t length) {
  Doubles sizes{};
  std::size_t t = 0;
  for (; t + kHalf <= length; t += kHalf) {
    const Doubles value = load(x + t);
    const Doubles size = value > -value ? value : -value;
    sizes = size > sizes ? size : sizes;
  }
  double most = 0;
  for (std::size_t lane = 0; lane < kHalf; ++lane) most = sizes[lane] > most ? sizes[lane] : most;
  for (; t < length; ++t) most = __builtin_fabs(x[t]) > most ? __builtin_fabs(x[t]) : most;
  return most;
}

}  // namespace

constinit const DirectLoops direct_loops{lagged_sums<>, dot, largest};

}  // namespace volcseis::VOLCSEIS_LEVEL
