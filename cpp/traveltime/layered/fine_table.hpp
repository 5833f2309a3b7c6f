// A smooth and accurate table of travel times to one station, against distance and source depth.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "traveltime/layered/profile.hpp"
#include "traveltime/travel_times.hpp"

namespace volcseis {

// The horizontal distances from a receiver to its box of sources.
struct DistanceRange {
  double nearest;
  double farthest;
};

DistanceRange distance_range(const Receiver& receiver);

// A time, and its derivatives with respect to the distance and to the source's depth.
struct TimeSample {
  double time;
  double per_distance;
  double per_depth;
};

TimeSample trace_sample(const Profile& profile, double station_depth, double distance,
                        double depth);

// Cubic Hermite cells, each checked against five further rays when it is built. A cell that fails
// holds a kink (one branch overtakes another, or the station is in it), which no interpolation
// can follow. It gives no answer, and the caller traces the ray.
class FineTable {
 public:
  FineTable(const Profile& profile, const Receiver& receiver, const Context& context);

  [[nodiscard]] std::optional<TimeSample> lookup(double distance, double depth) const;

 private:
  static constexpr std::size_t kColumns = 128;

  // A row of cells. Rows end at interfaces, because the derivative in depth jumps there.
  struct DepthBand {
    std::vector<TimeSample> upper;
    std::vector<TimeSample> lower;
    std::vector<std::uint8_t> smooth;
  };

  void fill_row(std::size_t row, const Profile& profile, double station_depth);
  [[nodiscard]] TimeSample interpolate(std::size_t row, std::size_t column, double across,
                                       double down) const;

  double least_distance_;
  double column_width_;
  std::vector<double> depths_;
  std::vector<DepthBand> rows_;
};

}  // namespace volcseis
