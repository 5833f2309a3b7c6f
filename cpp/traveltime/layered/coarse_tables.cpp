#include "traveltime/layered/coarse_tables.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>

#include "runtime/cpu.hpp"
#include "traveltime/layered/fine_table.hpp"
#include "traveltime/layered/rays.hpp"

namespace volcseis {
namespace {

constexpr double kRowKm = 0.125;

double column_distance(std::size_t column) {
  const double within = static_cast<double>(column % kColumnsPerOctave) / kColumnsPerOctave;
  return std::ldexp(1 + within, static_cast<int>(column / kColumnsPerOctave)) - 1;
}

}  // namespace

CoarseTables::CoarseTables(const LayeredQuantities& quantities, std::span<const Receiver> receivers,
                           const Context& context)
    : loops_(VOLCSEIS_ACTIVE(layered_loops)) {
  double top = std::numeric_limits<double>::infinity();
  double bottom = -top;
  std::map<double, double> farthest_by_depth;
  for (const Receiver& receiver : receivers) {
    top = std::min(top, receiver.low[2]);
    bottom = std::max(bottom, receiver.high[2]);
    double& farthest = farthest_by_depth[receiver.position[2]];
    farthest = std::max(farthest, distance_range(receiver).farthest + kBoxMarginKm);
  }
  lay_out_rows(quantities.profiles, top, bottom);

  const std::vector<std::pair<double, double>> levels(farthest_by_depth.begin(),
                                                      farthest_by_depth.end());
  tables_.resize(levels.size());
  context.parallel_for(levels.size(), [&](std::size_t i, std::size_t /*worker*/) {
    tables_[i] = fill(quantities, levels[i].first, levels[i].second, context);
  });
  for (const Receiver& receiver : receivers) {
    const auto& [east, north, depth] = receiver.position;
    const auto level = std::ranges::lower_bound(levels, std::pair{depth, 0.0}) - levels.begin();
    const std::vector<float>& table = tables_[static_cast<std::size_t>(level)];
    stations_.push_back({table.data(), static_cast<int>(table.size() / depths_.size() / 2),
                         static_cast<float>(east), static_cast<float>(north),
                         static_cast<float>(depth)});
  }
}

// The rows are kRowKm apart near the surface, and further apart below, where times are smoother.
void CoarseTables::lay_out_rows(std::span<const Profile> profiles, double top, double bottom) {
  depths_ = {kHighestKm};
  while (depths_.back() <= bottom) {
    depths_.push_back(depths_.back() + std::max(kRowKm, (depths_.back() + 2) / 32));
  }
  const double deepest = depths_.back();
  for (const Profile& profile : profiles) {
    for (const Layer& layer : profile.layers()) {
      if (layer.top > kHighestKm && layer.top < deepest) depths_.push_back(layer.top);
    }
  }
  std::ranges::sort(depths_);
  depths_.erase(std::ranges::unique(depths_).begin(), depths_.end());
  depths_.erase(depths_.begin(), std::ranges::upper_bound(depths_, top) - 1);
  for (std::size_t row = 0; row + 1 < depths_.size(); ++row) {
    inverse_heights_.push_back(1 / (depths_[row + 1] - depths_[row]));
    while (depths_[0] + kRowKm * static_cast<double>(first_rows_.size()) < depths_[row + 1]) {
      first_rows_.push_back(row);
    }
  }
}

std::vector<float> CoarseTables::fill(const LayeredQuantities& quantities, double station_depth,
                                      double farthest, const Context& context) const {
  std::size_t columns = 2;
  while (column_distance(columns - 2) < farthest) ++columns;
  std::vector<float> table;
  table.reserve(2 * columns * depths_.size());
  std::array<RayFan, 2> fans;
  for (const double depth : depths_) {
    context.check();
    for (std::size_t k = 0; k < 2; ++k) fans[k].aim(quantities.profiles[k], depth, station_depth);
    for (std::size_t column = 0; column < columns; ++column) {
      const double distance = std::max(column_distance(column), 1e-6);
      const double down = depth - station_depth;
      const double length = std::sqrt(distance * distance + down * down);
      const auto value = [&](std::size_t k) {
        if (quantities.kinds[k] == Quantity::distance) return length;
        const Ray ray = fans[k].trace(distance);
        return is_t_star(quantities.kinds[k]) ? ray.t_star : ray.time;
      };
      const double first = value(0);
      const double second = quantities.ratio > 0 ? quantities.ratio * first : value(1);
      table.push_back(static_cast<float>(first / length));
      table.push_back(static_cast<float>(second / length));
    }
  }
  return table;
}

void CoarseTables::residuals(std::span<const Query> queries, std::span<const Point> sources,
                             Lanes* rows) const {
  const auto last = static_cast<double>(first_rows_.size() - 1);
  PlacedSources placed;
  placed.lanes = lanes_for(sources.size());
  for (std::size_t lane = 0; lane < placed.lanes; ++lane) {
    const auto& [east, north, depth] = sources[std::min(lane, sources.size() - 1)];
    const double steps = std::max(0.0, std::min(last, (depth - depths_[0]) / kRowKm));
    std::size_t row = first_rows_[static_cast<std::size_t>(static_cast<int>(steps))];
    // One step is common and unpredictable, so it is taken without a branch.
    row += row + 2 < depths_.size() && depths_[row + 1] <= depth ? 1 : 0;
    while (row + 2 < depths_.size() && depths_[row + 1] <= depth) ++row;
    placed.east.lane[lane] = static_cast<float>(east);
    placed.north.lane[lane] = static_cast<float>(north);
    placed.depth.lane[lane] = static_cast<float>(depth);
    placed.row[lane] = static_cast<int>(row);
    placed.below_row.lane[lane] =
        static_cast<float>((depth - depths_[row]) * inverse_heights_[row]);
  }
  loops_.residuals(stations_.data(), queries.data(), queries.size(), placed, rows);
}

}  // namespace volcseis
