// First arrivals in a flat, one-dimensional earth.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "traveltime/layered/profile.hpp"

namespace volcseis {

// `head` is any path with a horizontal part: along an interface, or along the fastest level above
// a low-velocity zone, which fills the zone's shadow.
enum class RayKind : std::uint8_t { direct, turning, head };

struct Ray {
  double time;
  double horizontal_slowness;  // d time / d distance
  double vertical_slowness;    // at the source, positive down: -d time / d source depth
  double t_star;
  double length;
  RayKind kind;
};

// All the paths between two depths. `aim` works out what does not depend on distance, so that a
// table does that once for each row. A fan can be aimed again without allocating memory.
class RayFan {
 public:
  void aim(const Profile& profile, double source_depth, double station_depth);

  // The length is filled in only on request: it costs an arcsine for each gradient.
  [[nodiscard]] Ray trace(double distance, bool with_length = false) const;

  // A part of a layer that the ray crosses; twice the thickness if it is crossed twice.
  struct Leg {
    double thickness;
    double near_speed;
    double far_speed;
    double inverse_q;
  };

 private:
  // A family of rays that turn in one layer, or a head wave along one interface.
  struct Branch {
    std::size_t side;
    std::size_t legs;
    double speed;     // the fastest on the way there
    double gradient;  // of the layer in which they turn; 0 for a head wave
    double inverse_q;
    double most_excess;
    double least_distance;
    double most_distance;
  };

  void add_side(const Profile& profile, std::size_t side, double start);
  void add_head(std::size_t side, double speed, double inverse_q);
  void add_turning(std::size_t side, double speed, double far_speed, const Layer& layer);
  [[nodiscard]] std::span<const Leg> legs(const Branch& branch) const;
  [[nodiscard]] Ray follow(const Branch& branch, double excess, double distance, RayKind kind,
                           bool with_length) const;

  std::array<std::vector<Leg>, 2> legs_;  // downwards, upwards; both start with the direct legs
  std::array<double, 2> source_speed_{};
  Branch direct_{};
  std::vector<Branch> branches_;
};

}  // namespace volcseis
