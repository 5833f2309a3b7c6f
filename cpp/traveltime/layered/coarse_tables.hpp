// Tables for searching a layered model: quick to look up, and good to a few milliseconds.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "traveltime/layered/loops.hpp"
#include "traveltime/layered/profile.hpp"
#include "traveltime/travel_times.hpp"

namespace volcseis {

// No table has a row above this depth.
constexpr double kHighestKm = -60;

// The two quantities of a request, each with the profile of its phase.
struct LayeredQuantities {
  std::array<Quantity, 2> kinds;
  std::array<Profile, 2> profiles;
  double ratio;  // the second over the first, if that is the same for every ray; otherwise 0
};

// A table holds each quantity divided by the straight-line distance, because that is smooth even
// next to the station. Receivers at the same depth share a table. The nodes are at fixed depths and
// distances whatever the boxes are, so an event gets the same times in any batch.
class CoarseTables {
 public:
  CoarseTables(const LayeredQuantities& quantities, std::span<const Receiver> receivers,
               const Context& context);

  // See `TravelTimes::residuals`.
  void residuals(std::span<const Query> queries, std::span<const Point> sources, Lanes* rows) const;

 private:
  void lay_out_rows(std::span<const Profile> profiles, double top, double bottom);
  [[nodiscard]] std::vector<float> fill(const LayeredQuantities& quantities, double station_depth,
                                        double farthest, const Context& context) const;

  const LayeredLoops& loops_;
  std::vector<double> depths_;  // of the rows; every interface has one
  std::vector<double> inverse_heights_;
  std::vector<std::size_t> first_rows_;  // where to start looking for a depth's row, at even steps
  std::vector<std::vector<float>> tables_;
  std::vector<TabulatedStation> stations_;  // one for each receiver
};

}  // namespace volcseis
