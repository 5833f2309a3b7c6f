#include "traveltime/gridded/model.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace volcseis {
namespace {

// Up to 16 sources with the cells that hold them, which serve every station's table.
struct Cells {
  Cells(const SolvedTables& tables, std::span<const Point> sources) {
    const Lattice& lattice = tables.lattice;
    const auto strides = lattice.strides();
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const Point point = tables.placement.point(sources[std::min(lane, sources.size() - 1)]);
      for (std::size_t axis = 0; axis < 3; ++axis) {
        const auto [index, share] = lattice.step(axis, point[axis]);
        first[lane] += index * strides[axis];
        shares[axis].lane[lane] = static_cast<float>(share);
        points[axis].lane[lane] = static_cast<float>(point[axis]);
      }
    }
  }

  std::array<std::size_t, kLanes> first{};
  std::array<Lanes, 3> shares{};
  std::array<Lanes, 3> points{};
};

class GriddedTimes final : public TravelTimes {
 public:
  GriddedTimes(TableRequest request, std::shared_ptr<const SolvedTables> tables)
      : TravelTimes(std::move(request.receivers)), tables_(std::move(tables)) {
    for (const Receiver& receiver : receivers()) {
      chosen_.push_back({find(receiver.position, request.quantities[0]),
                         find(receiver.position, request.quantities[1])});
    }
  }

  void evaluate(std::span<const Query> queries, const Point& source, std::span<double> seconds,
                std::span<Point> gradients) const override {
    const Point point = tables_->placement.point(source);
    const Cell cell(tables_->lattice, point);
    for (const Query& query : queries) {
      for (std::size_t k = 0; k < 2; ++k) {
        const std::size_t row = query.row[k];
        if (row >= seconds.size()) continue;
        Point gradient;
        seconds[row] = chosen_[query.receiver][k].at(cell, point, gradient);
        if (!gradients.empty()) gradients[row] = tables_->placement.gradient(gradient);
      }
    }
  }

  void residuals(std::span<const Query> queries, std::span<const Point> sources,
                 Lanes* rows) const override {
    const Cells cells(*tables_, sources);
    for (const Query& query : queries) {
      if (lanes_for(sources.size()) == kLanes) {
        fill<kLanes>(query, cells, rows);
      } else {
        fill<kLanes / 2>(query, cells, rows);
      }
    }
  }

 private:
  // A distance needs no table, and has an empty one.
  [[nodiscard]] StationTable find(const Point& receiver, Quantity quantity) const {
    if (quantity == Quantity::distance) return {{}, tables_->placement.point(receiver), 0};
    const auto found = std::ranges::find_if(tables_->entries, [&](const auto& entry) {
      return entry.receiver == receiver && entry.quantity == quantity;
    });
    if (found == tables_->entries.end()) throw std::invalid_argument("a table was not solved");
    return found->table;
  }

  // The corners are gathered first, so that the compiler turns the rest into vector code.
  template <std::size_t lanes>
  void interpolate(std::span<const float> table, const Cells& cells, Lanes& out) const {
    const auto strides = tables_->lattice.strides();
    std::array<Lanes, 8> corners;
    for (std::size_t edge = 0; edge < 4; ++edge) {
      const float* const top = table.data() + (edge / 2) * strides[0] + (edge % 2) * strides[1];
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        corners[2 * edge].lane[lane] = top[cells.first[lane]];
        corners[2 * edge + 1].lane[lane] = top[cells.first[lane] + 1];
      }
    }
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      const auto along = [&](std::size_t axis, float a, float b) {
        return a + cells.shares[axis].lane[lane] * (b - a);
      };
      const auto down = [&](std::size_t edge) {
        return along(2, corners[2 * edge].lane[lane], corners[2 * edge + 1].lane[lane]);
      };
      out.lane[lane] = along(0, along(1, down(0), down(1)), along(1, down(2), down(3)));
    }
  }

  template <std::size_t lanes>
  void fill(const Query& query, const Cells& cells, Lanes* rows) const {
    const auto& tables = chosen_[query.receiver];
    const Point& at = tables[0].station;
    Lanes length;
    for (std::size_t lane = 0; lane < lanes; ++lane) {
      const float east = cells.points[0].lane[lane] - static_cast<float>(at[0]);
      const float north = cells.points[1].lane[lane] - static_cast<float>(at[1]);
      const float down = cells.points[2].lane[lane] - static_cast<float>(at[2]);
      length.lane[lane] = std::sqrt(east * east + north * north + down * down);
    }
    for (std::size_t k = 0; k < 2; ++k) {
      Lanes per_km;
      if (tables[k].per_km.empty()) {
        std::ranges::fill(per_km.lane, 1.0F);
      } else {
        interpolate<lanes>(tables[k].per_km, cells, per_km);
      }
      const float observed = query.observed[k] - static_cast<float>(tables[k].delay);
      Lanes& row = rows[query.row[k]];
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        row.lane[lane] = observed - per_km.lane[lane] * length.lane[lane];
      }
    }
  }

  std::shared_ptr<const SolvedTables> tables_;
  std::vector<std::array<StationTable, 2>> chosen_;  // for each receiver
};

}  // namespace

std::unique_ptr<TravelTimes> GriddedModel::tabulate(TableRequest request,
                                                    const Context& /*context*/) const {
  return std::make_unique<GriddedTimes>(std::move(request), tables_);
}

}  // namespace volcseis
