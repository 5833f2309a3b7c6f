#include <algorithm>
#include <cstdint>
#include <memory>

#include "bindings/common.hpp"
#include "traveltime/layered/model.hpp"
#include "traveltime/layered/rays.hpp"
#include "traveltime/network.hpp"

namespace volcseis::bindings {
namespace {

// (5, rays) of time, horizontal slowness, vertical slowness, t* and length; and the kinds.
py::tuple trace(const Profile& profile, const Array<double>& distances,
                const Array<double>& source_depths, const Array<double>& station_depths,
                int threads) {
  const auto across = view(distances);
  const auto from = view(source_depths);
  const auto to = view(station_depths);
  const std::size_t count = across.size();
  require(from.size() == count && to.size() == count, "every ray needs two depths");
  auto numbers = allocate<double>({5, count});
  auto kinds = allocate<std::uint8_t>({count});
  const auto out = mutable_view(numbers);
  const auto kind = mutable_view(kinds);
  const auto work = [&](const Context& context) {
    context.parallel_ranges(count, 1024, [&](std::size_t begin, std::size_t end) {
      RayFan fan;
      for (std::size_t i = begin; i < end; ++i) {
        context.check();
        if (i == begin || from[i] != from[i - 1] || to[i] != to[i - 1]) {
          fan.aim(profile, from[i], to[i]);
        }
        const Ray ray = fan.trace(across[i], true);
        out[i] = ray.time;
        out[count + i] = ray.horizontal_slowness;
        out[2 * count + i] = ray.vertical_slowness;
        out[3 * count + i] = ray.t_star;
        out[4 * count + i] = ray.length;
        kind[i] = static_cast<std::uint8_t>(ray.kind);
      }
    });
  };
  run(threads, work, count * profile.layers().size() < 4096);
  return py::make_tuple(numbers, kinds);
}

// (sources, stations) of times, and (sources, stations, 3) of their gradients.
py::tuple arrivals(const Network& network, const Array<double>& sources, int threads) {
  const auto from = points(sources);
  const std::size_t stations = network.stations();
  auto times = allocate<double>({from.size(), stations});
  auto gradients = allocate<double>({from.size(), stations, 3});
  const auto time = mutable_view(times);
  const auto gradient = mutable_points(gradients);
  const auto work = [&](const Context& context) {
    context.parallel_ranges(from.size(), 128, [&](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) {
        network.evaluate(from[i], time.subspan(i * stations, stations),
                         gradient.subspan(i * stations, stations));
      }
    });
  };
  run(threads, work, time.size() < 4096);
  return py::make_tuple(times, gradients);
}

Array<std::int32_t> moveouts(const Network& network, const Array<double>& sources, double rate,
                             int threads) {
  const auto from = points(sources);
  auto result = allocate<std::int32_t>({from.size(), network.stations()});
  const auto samples = mutable_view(result);
  run(threads, [&](const Context& context) { network.moveouts(from, rate, samples, context); });
  return result;
}

}  // namespace

void register_traveltime(py::module_& module) {
  py::class_<Profile>(module, "Profile")
      .def(py::init([](const Array<double>& depths, const Array<double>& speeds,
                       const Array<double>& q, double deep_gradient) {
        return Profile(view(depths), view(speeds), view(q), deep_gradient);
      }))
      .def("trace", &trace);

  const py::class_<VelocityModel> any_model(module, "VelocityModel");
  py::class_<LayeredModel>(module, "LayeredModel", any_model).def(py::init<Profile, Profile>());

  py::enum_<Quantity>(module, "Quantity")
      .value("p_time", Quantity::p_time)
      .value("s_time", Quantity::s_time)
      .value("p_t_star", Quantity::p_t_star)
      .value("s_t_star", Quantity::s_t_star)
      .value("distance", Quantity::distance);

  py::class_<Network>(module, "Network")
      .def(py::init([](const VelocityModel& model, Quantity time, const Array<double>& stations,
                       const Volume& volume, int threads) {
        require(time == Quantity::p_time || time == Quantity::s_time, "a network gives times");
        const auto at = points(stations);
        return build(threads, [&](const Context& context) {
          return std::make_unique<Network>(model, std::array{time, Quantity::distance},
                                           Use::evaluate, at, volume, context);
        });
      }))
      .def("arrivals", &arrivals)
      .def("moveouts", &moveouts);
}

}  // namespace volcseis::bindings
