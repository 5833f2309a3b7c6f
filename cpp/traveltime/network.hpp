// Travel times of one phase from any point to each station of a network.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "runtime/context.hpp"
#include "search/volume.hpp"
#include "traveltime/profile.hpp"
#include "traveltime/table.hpp"

namespace volcseis {

struct Arrival {
  double time;
  Point gradient;  // with respect to the source, s/km
};

class TravelTimes {
 public:
  // Tables cover the volume. Points outside it are answered too, by tracing.
  TravelTimes(Profile profile, std::span<const Point> stations, const Volume& volume,
              const Context& context);

  [[nodiscard]] std::size_t stations() const { return stations_.size(); }

  [[nodiscard]] Arrival arrival(std::size_t station, const Point& source) const;

  // Whole samples after each source's earliest arrival; (sources, stations).
  void moveouts(std::span<const Point> sources, double rate, std::span<std::int32_t> samples,
                const Context& context) const;

 private:
  Profile profile_;
  std::vector<Point> stations_;
  std::vector<TimeTable> tables_;
};

}  // namespace volcseis
