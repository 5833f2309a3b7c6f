// Travel times to one station against distance and source depth.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "runtime/context.hpp"
#include "traveltime/profile.hpp"

namespace volcseis {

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
class TimeTable {
 public:
  TimeTable(const Profile& profile, double station_depth, double least_distance,
            double most_distance, double top, double bottom, const Context& context);

  [[nodiscard]] std::optional<TimeSample> lookup(double distance, double depth) const;

 private:
  static constexpr std::size_t kColumns = 128;

  // Rows end at interfaces, where the slope in depth has a different value on each side.
  struct Row {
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
  std::vector<Row> rows_;
};

}  // namespace volcseis
