// Travel times that are quick to look up and good to a few milliseconds, for searching.
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "misfit/loops.hpp"
#include "runtime/context.hpp"
#include "traveltime/profile.hpp"

namespace volcseis {

// One phase at one depth, for all the stations there.
struct Receiver {
  const Profile* profile;
  double depth;
  double farthest;  // km; the table need go no further
};

// A table holds time over straight-line distance, which is smooth even next to the station. The
// nodes do not depend on the extent, so an event gets the same times in any batch.
class CoarseTimes {
 public:
  CoarseTimes(std::span<const Receiver> receivers, double top, double bottom,
              const Context& context);

  [[nodiscard]] SlownessTable table(std::size_t receiver) const;

  // Puts a point in a lane.
  void place(double east, double north, double depth, std::size_t lane, Sources& sources) const;

 private:
  std::vector<double> depths_;  // rows; every interface is one
  std::vector<std::vector<float>> tables_;
};

}  // namespace volcseis
