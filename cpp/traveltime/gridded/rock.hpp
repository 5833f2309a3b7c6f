// Which nodes the waves from one station may pass through.
#pragma once

#include <algorithm>
#include <cmath>

#include "traveltime/gridded/lattice.hpp"

namespace volcseis {

class Rock {
 public:
  Rock(const Lattice& lattice, const Point& station) : lattice_(lattice), station_(station) {
    if (lattice.ground.empty()) return;
    const auto [i, east] = lattice.step(0, station[0]);
    const auto [j, north] = lattice.step(1, station[1]);
    const double below = std::lerp(std::lerp(ground(i, j), ground(i, j + 1), north),
                                   std::lerp(ground(i + 1, j), ground(i + 1, j + 1), north), east);
    station_height_ = below - station[2];
  }

  // The index of a column's highest node of rock. The node just above the top counts, so that the
  // cell which holds the surface is whole. The lowest always does, so every column can be reached.
  [[nodiscard]] std::size_t first_node(std::size_t i, std::size_t j) const {
    const auto last = static_cast<double>(lattice_.counts[2] - 1);
    return static_cast<std::size_t>(std::clamp(top(i, j) / lattice_.spacing[2], 0.0, last));
  }

  // A station may stand above a smooth or faulty elevation grid, so it gets a mound of its own.
  [[nodiscard]] double top(std::size_t i, std::size_t j) const {
    if (lattice_.ground.empty()) return 0;
    const Point offset = minus(lattice_.position(i, j, 0), station_);
    const Point& cell = lattice_.spacing;
    const double away = std::hypot(offset[0], offset[1]) - std::hypot(cell[0], cell[1]);
    if (away <= 0) return std::min(surface(i, j), station_[2]);
    return surface(i, j) - std::max(station_height_ - away, 0.0);
  }

 private:
  [[nodiscard]] double ground(std::size_t i, std::size_t j) const {
    return lattice_.ground[i * lattice_.counts[1] + j];
  }

  // On a lattice a slope is a staircase, which would delay a wave that runs along it. So a slope
  // gets a skin of rock, two steps thick. The floor of a valley gets none, since there a skin would
  // be a short cut; it is lowered a little, as the true floor lies between the columns.
  [[nodiscard]] double surface(std::size_t i, std::size_t j) const {
    const double own = ground(i, j);
    std::array<double, 2> steps{};
    double hollow = 0;
    for (std::size_t axis = 0; axis < 2; ++axis) {
      const std::size_t index = axis == 0 ? i : j;
      if (index == 0 || index + 1 == lattice_.counts[axis]) continue;
      const double before = own - ground(i - 1 + axis, j - axis);
      const double after = ground(i + 1 - axis, j + axis) - own;
      steps[axis] = before * after > 0 ? std::min(std::abs(before), std::abs(after)) : 0;
      hollow = std::max(hollow, before - after);
    }
    return own - 2 * std::hypot(steps[0], steps[1]) + std::min(hollow, lattice_.spacing[2]) / 2;
  }

  const Lattice& lattice_;
  Point station_;
  double station_height_ = 0;
};

}  // namespace volcseis
