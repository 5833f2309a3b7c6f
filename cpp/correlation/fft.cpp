#include "correlation/fft.hpp"

#include <algorithm>
#include <bit>
#include <complex>
#include <numbers>
#include <stdexcept>

#include "runtime/cpu.hpp"

namespace volcseis {
namespace {

// Longer blocks waste less on overlap, until they no longer fit in the cache.
std::size_t size_for(std::size_t length) {
  if (length < 2 || length > (std::size_t{1} << 24U)) {
    throw std::invalid_argument("a template needs from 2 to 2^24 samples");
  }
  return std::max<std::size_t>(512, std::bit_ceil((length > 4096 ? 3 : 4) * length));
}

std::complex<double> root(std::size_t k, std::size_t n) {
  return std::polar(1.0, -2 * std::numbers::pi * static_cast<double>(k) / static_cast<double>(n));
}

}  // namespace

Fft::Fft(std::size_t template_length)
    : loops_(&VOLCSEIS_ACTIVE(correlation_loops)),
      template_length_(template_length),
      size_(size_for(template_length)) {
  const std::size_t width = loops_->width;
  const std::size_t rows = size_ / width;
  cross_.resize(2 * size_);
  for (std::size_t row = 0; row < rows; ++row) {
    roots_.push_back(static_cast<float>(root(row, rows).real()));
    roots_.push_back(static_cast<float>(root(row, rows).imag()));
    std::size_t frequency = 0;
    for (std::size_t bit = 1; bit < rows; bit *= 2) frequency = 2 * frequency + row / bit % 2;
    const std::complex<double> step = root(frequency, size_);
    std::complex<double> value = 1;
    for (std::size_t lane = 0; lane < width; ++lane, value *= step) {
      float* at = cross_.data() + 2 * width * (row / width * width + lane) + row % width;
      at[0] = static_cast<float>(value.real());
      at[width] = static_cast<float>(value.imag());
    }
  }
}

}  // namespace volcseis
