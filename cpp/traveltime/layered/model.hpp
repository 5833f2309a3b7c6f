// A velocity model that varies only with depth. Only the bindings include this folder.
#pragma once

#include <utility>

#include "traveltime/layered/profile.hpp"
#include "traveltime/travel_times.hpp"

namespace volcseis {

// Its times depend only on two depths and a distance, so each receiver may be given in a frame of
// its own, as long as its sources are in the same one.
class LayeredModel final : public VelocityModel {
 public:
  LayeredModel(Profile p, Profile s) : p_(std::move(p)), s_(std::move(s)) {}

  [[nodiscard]] std::unique_ptr<TravelTimes> tabulate(TableRequest request,
                                                      const Context& context) const override;

 private:
  Profile p_;
  Profile s_;
};

}  // namespace volcseis
