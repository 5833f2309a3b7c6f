// What the stations would measure of a tremor source: a delay, or the logarithm of an amplitude.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "misfit/loops.hpp"
#include "search/climb.hpp"
#include "search/volume.hpp"
#include "traveltime/network.hpp"

namespace volcseis {

// The prediction is scale * (time or t*) - spreading * ln(distance), plus any constant. Its first
// term is the lever, which a wrong speed or Q stretches.
struct Law {
  Quantity quantity;
  double scale;
  double spreading;
};

// For up to 16 points: a row for each station. Lanes past the points hold nothing of use.
class Predicted {
 public:
  explicit Predicted(std::size_t stations) : rows_(2 * stations) {}

  [[nodiscard]] Lanes* levers() { return rows_.data(); }
  [[nodiscard]] Lanes* values() { return rows_.data() + rows_.size() / 2; }

 private:
  std::vector<Lanes> rows_;
};

// A point and its six neighbours, in the first lanes of `Predicted`.
constexpr std::size_t kStencil = 7;
using Stencil = std::array<double, kLanes / 2>;

// Fills in each residual at all of them.
using Residuals = std::function<void(std::span<Stencil> out)>;

class Forward {
 public:
  // With `on_ground` the search is over a flat volume, and each point drops onto the ground.
  Forward(const VelocityModel& model, std::span<const Point> stations, const Volume& volume,
          bool on_ground, Law law, const Context& context);

  [[nodiscard]] std::size_t stations() const { return network_.stations(); }

  [[nodiscard]] const Point& station(std::size_t index) const { return network_.position(index); }

  // Where the search may go.
  [[nodiscard]] const Volume& volume() const { return searched_; }

  [[nodiscard]] const MisfitLoops& loops() const { return loops_; }

  void predict(std::span<const Point> points, Predicted& out) const;

  // Minus half the sum of squares, with its gradient and Gauss-Newton curvature by differences.
  // The point itself is left in lane 0.
  [[nodiscard]] Slope slope(const Point& point, Predicted& predicted, const Residuals& residuals,
                            std::size_t count) const;

  // From the search's point and covariance to the source's. Returns the least depth allowed there.
  double settle(Point& point, Matrix& covariance) const;

 private:
  Volume volume_;
  Volume searched_;
  bool on_ground_;
  Law law_;
  double difference_;  // km
  const MisfitLoops& loops_;
  Network network_;
};

}  // namespace volcseis
