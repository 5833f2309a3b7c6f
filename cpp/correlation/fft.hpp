// The tables and buffers of one size of transform.
#pragma once

#include <cstddef>
#include <vector>

#include "correlation/loops.hpp"
#include "runtime/lanes.hpp"

namespace volcseis {

// Floats on a cache line's boundary, with room for a vector to be read past the end.
class Buffer {
 public:
  void resize(std::size_t count) { lanes_.resize(count / kLanes + 2); }
  [[nodiscard]] float* data() { return reinterpret_cast<float*>(lanes_.data()); }
  [[nodiscard]] const float* data() const { return reinterpret_cast<const float*>(lanes_.data()); }

 private:
  std::vector<Lanes> lanes_;
};

// The size depends on the template's length alone, so a template gets the same values in any batch.
class Fft {
 public:
  explicit Fft(std::size_t template_length);

  [[nodiscard]] const CorrelationLoops& loops() const { return *loops_; }
  [[nodiscard]] const WindowLoops& window_loops() const { return *window_loops_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t template_length() const { return template_length_; }
  // The windows that one block of data holds.
  [[nodiscard]] std::size_t hop() const { return size_ - template_length_ + 1; }
  [[nodiscard]] FftTables tables() const {
    return {size_ / loops_->width, roots_.data(), within_.data(), between_.data()};
  }

 private:
  const CorrelationLoops* loops_;
  const WindowLoops* window_loops_;
  std::size_t template_length_;
  std::size_t size_;
  std::vector<float> roots_;
  Buffer within_;
  std::vector<float> between_;
};

}  // namespace volcseis
