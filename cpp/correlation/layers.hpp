// A span of one channel, transformed once for any number of templates.
//
// The rounding error of a float transform is a fixed share of the whole block's amplitude, so it
// swamps a quiet window next to a burst. A block is therefore split into layers. Each layer serves
// the windows that are loud enough within it. The next holds only the samples of the remaining
// windows, with their offsets removed and scaled up. Ordinary data needs one layer.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "correlation/fft.hpp"
#include "runtime/samples.hpp"

namespace volcseis {

// Windows, by the index of their first sample.
struct Interval {
  std::size_t begin;
  std::size_t end;
};

// What one thread needs while it prepares or correlates.
struct Workspace {
  explicit Workspace(const Fft& fft);

  std::vector<double> block;
  std::vector<double> sums;
  std::vector<double> squares;
  Buffer storage;
  std::array<float*, 2> parts{};
};

class Layers {
 public:
  explicit Layers(const Fft& fft) : fft_(&fft) {}

  // Prepares whole blocks, the first of which starts at `windows.begin`. Windows that are flat or
  // not finite are added to `dead`, in order.
  void prepare(const Samples& channel, Interval windows, std::vector<Interval>& dead,
               Workspace& space);

  // sums[w - wanted.begin] += weight * Pearson's coefficient, for each prepared window w in
  // `wanted`. The template has mean 0 and norm 1, and its spectrum is divided by the size.
  void add(const float* pattern, const float* spectrum, float weight, Interval wanted, float* sums,
           Workspace& space) const;

 private:
  struct Layer {
    Interval windows{};
    std::size_t origin = 0;  // the window at the start of its block
    float norm = 0;          // what its samples were divided by
    Buffer gains;            // one over each window's norm, or 0 if another layer has it
  };

  void split_into_layers(std::size_t origin, std::vector<Interval> pending, Workspace& space);
  bool add_layer(std::size_t origin, std::vector<Interval>& pending, Workspace& space);
  void transform(Workspace& space);

  const Fft* fft_;
  std::size_t count_ = 0;
  std::vector<Layer> layers_;
  std::vector<Buffer> spectra_;  // two layers are transformed as one complex signal
  // When only a few windows remain, correlating them directly is cheaper than another layer. Each
  // is stored with mean 0 and norm 1.
  std::vector<std::size_t> singles_;
  std::vector<float> single_samples_;
};

// Writes the samples with mean 0 and norm 1. Returns false if they are flat or not finite.
bool standardize(std::span<const double> samples, float* out);

}  // namespace volcseis
