// One earthquake, from its picks to a place, a time and their errors.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "misfit/arrivals.hpp"
#include "runtime/context.hpp"

namespace volcseis {

struct HypocentreRule {
  Breeding breeding;
  bool geiger;        // linearised least squares in place of the search
  Point spacing;      // of the start grid; zeros for one that is denser near the first station
  double range_rise;  // s
};

struct Event {
  std::span<const Pick> picks;
  Volume volume;
  Point prior;   // NaN for none
  double trust;  // how many residuals the picks' standard errors are worth
};

struct Hypocentre {
  Point point;
  double time;
  double time_error;
  double misfit;
  double ceiling;  // the least depth allowed there
  Matrix covariance;
  std::array<Point, 2> ranges;
};

// All is NaN if the volume has no room. `outliers` has an element for each pick.
Hypocentre locate_event(const Event& event, const TravelTimes& tables, const HypocentreRule& rule,
                        std::span<std::uint8_t> outliers, const Context& context);

}  // namespace volcseis
