#include "misfit/hypocentre.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <utility>

#include "bindings/common.hpp"

namespace volcseis::bindings {
namespace {

constexpr std::size_t kNumbers = sizeof(Hypocentre) / sizeof(double);

class Locator {
 public:
  // `receivers` is (receivers, 3, 3), in the order of Receiver.
  Locator(const VelocityModel& model, const Array<double>& receivers, int threads) {
    TableRequest request{{}, {Quantity::p_time, Quantity::s_time}, Use::search};
    auto rest = points(receivers);
    require(!rest.empty() && rest.size() % 3 == 0, "a receiver needs a position and two corners");
    for (; !rest.empty(); rest = rest.subspan(3)) {
      request.receivers.push_back({rest[0], rest[1], rest[2]});
    }
    tables_ =
        build(threads, [&](const Context& context) { return model.tabulate(request, context); });
  }

  // `table` is (picks, 4), in the order of Pick; event i has those from offsets[i]. `boxes` is
  // (events, 3, 3): the low corner, the high corner and the prior location.
  [[nodiscard]] py::tuple locate(const Array<double>& table, const Array<std::int64_t>& offsets,
                                 const Array<double>& boxes, const Array<double>& prior_dofs,
                                 const Volume& ground, const HypocentreOptions& options,
                                 int threads) const {
    const std::vector<Pick> picks = checked(table);
    const auto from = view(offsets);
    const auto corners = points(boxes);
    const auto prior_dof = view(prior_dofs);
    const std::size_t count = prior_dof.size();
    require(from.size() == count + 1 && corners.size() == 3 * count && from.front() == 0 &&
                std::ranges::is_sorted(from) && std::cmp_equal(from.back(), picks.size()),
            "the picks do not match the events");
    auto numbers = allocate<double>({count, kNumbers});
    auto flags = allocate<std::uint8_t>({picks.size()});
    auto* const results = reinterpret_cast<Hypocentre*>(numbers.mutable_data());
    const auto outliers = mutable_view(flags);
    std::ranges::fill(outliers, 0);
    run(threads, [&](const Context& context) {
      context.parallel_for(count, [&](std::size_t i, std::size_t /*worker*/) {
        const auto first = static_cast<std::size_t>(from[i]);
        const auto size = static_cast<std::size_t>(from[i + 1]) - first;
        const Event event{std::span(picks).subspan(first, size),
                          ground.reshaped(corners[3 * i], corners[3 * i + 1]), corners[3 * i + 2],
                          prior_dof[i]};
        for (const Pick& pick : event.picks) {
          const Receiver& receiver = tables_->receivers()[pick.receiver];
          require(event.volume.low()[2] >= receiver.low[2] &&
                      event.volume.high()[2] <= receiver.high[2],
                  "a volume is deeper than the tables");
        }
        results[i] = locate_event(event, *tables_, options, outliers.subspan(first, size), context);
      });
    });
    return py::make_tuple(numbers, flags);
  }

 private:
  [[nodiscard]] std::vector<Pick> checked(const Array<double>& table) const {
    require(table.ndim() == 2 && extent(table, 1) == 4, "a pick needs four numbers");
    require(std::ranges::all_of(view(table), [](double value) { return std::isfinite(value); }),
            "a pick must be finite");
    std::vector<Pick> picks;
    for (auto rest = view(table); !rest.empty(); rest = rest.subspan(4)) {
      require(
          rest[0] >= 0 && rest[0] < static_cast<double>(tables_->receivers().size()) && rest[3] > 0,
          "a pick needs a receiver and a weight");
      picks.push_back(
          {static_cast<std::size_t>(rest[0]), rest[1] == 0 ? 0U : 1U, rest[2], rest[3]});
    }
    return picks;
  }

  std::unique_ptr<TravelTimes> tables_;
};

}  // namespace

void register_hypocentre(py::module_& module) {
  py::class_<HypocentreOptions>(module, "HypocentreOptions")
      .def(py::init([](const GeneticOptions& genetic, bool geiger, const Point& spacing,
                       double rise) { return HypocentreOptions{genetic, geiger, spacing, rise}; }));

  py::class_<Locator>(module, "HypocentreLocator")
      .def(py::init<const VelocityModel&, const Array<double>&, int>())
      .def("locate", &Locator::locate);
}

}  // namespace volcseis::bindings
