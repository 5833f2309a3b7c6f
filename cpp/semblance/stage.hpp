// Up to kLanes windows, copied out of the caller's array into the form that the loops want.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "runtime/context.hpp"
#include "runtime/lanes.hpp"
#include "runtime/samples.hpp"
#include "semblance/delays.hpp"

namespace volcseis {

// (windows, stations, samples). Strides are in bytes, and windows may overlap.
struct Segments {
  const std::byte* data;
  SampleType type;
  std::array<std::size_t, 3> shape;
  std::array<std::ptrdiff_t, 3> strides;
};

class Stage {
 public:
  Stage(const Delays& delays, std::size_t window);

  // Takes the windows from `first` on. Each is scaled by its own power of two, so that float
  // holds its squares whatever the unit. A station with a sample that is not finite becomes zeros
  // and is not counted.
  void load(const Segments& segments, std::size_t first, const Context& context);

  // Makes head() and tail() valid.
  void transpose(const Context& context);

  [[nodiscard]] std::size_t windows() const { return windows_; }
  [[nodiscard]] const Lanes& inverse_live() const { return inverse_live_; }

  // A station's samples from its least delay on are at rows(lane) + offset(station).
  [[nodiscard]] const float* rows(std::size_t lane) const { return &rows_[lane * offsets_.back()]; }
  [[nodiscard]] std::size_t offset(std::size_t station) const { return offsets_[station]; }

  // The sample at each delay, and the one a window later, of all windows side by side.
  [[nodiscard]] const Lanes* head(std::size_t station) const { return heads_[station].data(); }
  [[nodiscard]] const Lanes* tail(std::size_t station) const { return tails_[station].data(); }

 private:
  void load_window(const Segments& segments, std::size_t index, std::size_t lane,
                   const Context& context);

  const Delays* delays_;
  std::size_t window_;
  std::size_t windows_ = 0;
  std::vector<std::size_t> offsets_;
  std::vector<float> rows_;
  std::vector<std::vector<Lanes>> heads_;
  std::vector<std::vector<Lanes>> tails_;
  Lanes inverse_live_{};
};

}  // namespace volcseis
