// Travel times from any point to every station of a network, in any kind of model.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "search/volume.hpp"
#include "traveltime/travel_times.hpp"

namespace volcseis {

// The tremor locators ask about all the stations, in order, for sources in one volume.
class Network {
 public:
  Network(const VelocityModel& model, std::array<Quantity, 2> quantities, Use use,
          std::span<const Point> stations, const Volume& volume, const Context& context);

  [[nodiscard]] std::size_t stations() const { return queries_.size(); }

  [[nodiscard]] const Point& position(std::size_t station) const {
    return times_->receivers()[station].position;
  }

  // The first quantity, which must be a time, and its gradient: an element for each station.
  void evaluate(const Point& source, std::span<double> seconds, std::span<Point> gradients) const {
    times_->evaluate(queries_, source, seconds, gradients);
  }

  // Minus the first quantity in a row for each station, and then minus the second in as many more.
  void look_up_negated(std::span<const Point> sources, Lanes* rows) const {
    times_->residuals(queries_, sources, rows);
  }

  // Each arrival in whole samples after its source's earliest; (sources, stations).
  void moveouts(std::span<const Point> sources, double rate, std::span<std::int32_t> samples,
                const Context& context) const;

 private:
  std::unique_ptr<TravelTimes> times_;
  std::vector<Query> queries_;
};

}  // namespace volcseis
