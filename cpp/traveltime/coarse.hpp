// Travel times that are quick to look up and good to a few milliseconds, for searching.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "misfit/loops.hpp"
#include "runtime/context.hpp"
#include "search/algebra.hpp"
#include "traveltime/profile.hpp"

namespace volcseis {

// All the stations at one depth.
struct Receiver {
  double depth;
  double farthest;  // km; the table need go no further
};

// The two values that a table holds. The second profile serves `both_phases` alone.
enum class Pair : std::uint8_t { both_phases, time_and_distance, t_star_and_distance };

// A table holds time over straight-line distance, which is smooth even next to the station. The
// nodes do not depend on the extent, so an event gets the same times in any batch.
class CoarseTimes {
 public:
  CoarseTimes(Pair pair, std::array<Profile, 2> profiles, std::vector<Receiver> receivers,
              double top, double bottom, const Context& context);

  // Phase 0 is P, and 1 is S.
  [[nodiscard]] const Profile& profile(std::size_t phase) const { return profiles_[phase]; }

  // S time over P time if that is the same for every ray, and otherwise 0.
  [[nodiscard]] double ratio() const { return ratio_; }

  [[nodiscard]] const std::vector<Receiver>& receivers() const { return receivers_; }

  [[nodiscard]] SlownessTable table(std::size_t receiver) const;

  // Puts up to 16 points in the lanes. They must be between the top and the bottom.
  void place(std::span<const Point> points, Sources& sources) const;

 private:
  std::array<Profile, 2> profiles_;
  std::vector<Receiver> receivers_;
  double ratio_;
  std::vector<double> depths_;  // rows; every interface is one
  std::vector<double> inverse_heights_;
  std::vector<std::size_t> first_rows_;  // at even steps in depth, from the first row's
  std::vector<std::vector<float>> tables_;
};

}  // namespace volcseis
