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
  // A table for the stations at each of `depths`, out to `farthest`.
  Locator(const Profile& p, const Profile& s, const Array<double>& depths,
          const Array<double>& farthest, double top, double bottom, int threads)
      : top_(top), bottom_(bottom) {
    require(depths.size() == farthest.size(), "each depth needs a distance");
    std::vector<Receiver> receivers(view(depths).size());
    for (std::size_t i = 0; i < receivers.size(); ++i) {
      receivers[i] = {view(depths)[i], view(farthest)[i]};
    }
    run(threads, [&](const Context& context) {
      tables_ = std::make_unique<CoarseTimes>(Pair::both_phases, std::array{p, s}, receivers, top,
                                              bottom, context);
    });
  }

  // `table` is (picks, 6), in the order of Pick; event i has those from offsets[i]. `boxes` is
  // (events, 3, 3): the low corner, the high corner and the prior location.
  [[nodiscard]] py::tuple locate(const Array<double>& table, const Array<std::int64_t>& offsets,
                                 const Array<double>& boxes, const Array<double>& trusts,
                                 const Volume& ground, const HypocentreRule& rule,
                                 int threads) const {
    const std::vector<Pick> picks = checked(table);
    const auto from = view(offsets);
    const auto corners = points(boxes);
    const auto trust = view(trusts);
    const std::size_t count = trust.size();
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
                          trust[i]};
        require(event.volume.low()[2] >= top_ && event.volume.high()[2] <= bottom_,
                "a volume is deeper than the tables");
        results[i] = locate_event(event, *tables_, rule, outliers.subspan(first, size), context);
      });
    });
    return py::make_tuple(numbers, flags);
  }

 private:
  [[nodiscard]] std::vector<Pick> checked(const Array<double>& table) const {
    require(table.ndim() == 2 && extent(table, 1) == 6, "a pick needs six numbers");
    require(std::ranges::all_of(view(table), [](double value) { return std::isfinite(value); }),
            "a pick must be finite");
    std::vector<Pick> picks;
    for (auto rest = view(table); !rest.empty(); rest = rest.subspan(6)) {
      require(
          rest[2] >= 0 && rest[2] < static_cast<double>(tables_->receivers().size()) && rest[5] > 0,
          "a pick needs a receiver and a weight");
      picks.push_back({rest[0], rest[1], static_cast<std::size_t>(rest[2]), rest[3] == 0 ? 0U : 1U,
                       rest[4], rest[5]});
    }
    return picks;
  }

  std::unique_ptr<CoarseTimes> tables_;
  double top_;
  double bottom_;
};

}  // namespace

void register_hypocentre(py::module_& module) {
  py::class_<HypocentreRule>(module, "HypocentreRule")
      .def(py::init([](const Breeding& breeding, bool geiger, const Point& spacing, double rise) {
        return HypocentreRule{breeding, geiger, spacing, rise};
      }));

  py::class_<Locator>(module, "HypocentreLocator")
      .def(py::init<const Profile&, const Profile&, const Array<double>&, const Array<double>&,
                    double, double, int>())
      .def("locate", &Locator::locate);
}

}  // namespace volcseis::bindings
