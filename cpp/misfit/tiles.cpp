#include "misfit/tiles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <stdexcept>

namespace volcseis {
namespace {

constexpr std::size_t kSide = 4;
constexpr std::size_t kBlocksPerTile = kSide * kSide * kSide / kLanes;
constexpr float kMostDecay = 20;  // nepers either way, so that squares fit in a float

float decay(float logarithm) { return std::exp(std::clamp(logarithm, -kMostDecay, kMostDecay)); }

bool any_below(const Lanes& values, float limit) {
  int count = 0;
#pragma GCC unroll 1  // so that it is vectorised
  for (const float value : values.lane) count += value < limit ? 1 : 0;
  return count > 0;
}

}  // namespace

Tiles::Tiles(const Forward& forward, const Grid& grid, bool linear, const Context& context)
    : loops_(forward.loops()),
      linear_(linear),
      stations_(forward.stations()),
      points_(grid.nodes().begin(), grid.nodes().end()) {
  if (points_.empty()) throw std::invalid_argument("the grid has no node under the ground");
  const auto& shape = grid.shape();
  const std::size_t side = shape[2] == 1 ? 2 * kSide : kSide;
  std::vector<std::int32_t> own;
  first_block_.push_back(0);
  for (std::size_t i = 0; i < shape[0]; i += side) {
    context.check();
    for (std::size_t j = 0; j < shape[1]; j += side) {
      for (std::size_t k = 0; k < shape[2]; k += side) {
        grid.nodes_in({i, j, k}, side, own);
        if (own.empty()) continue;
        const std::size_t blocks = (own.size() + kLanes - 1) / kLanes;
        own.resize(blocks * kLanes, own.back());
        members_.insert(members_.end(), own.begin(), own.end());
        first_block_.push_back(first_block_.back() + blocks);
      }
    }
  }
  const std::size_t tiles = first_block_.size() - 1;
  blocks_.resize(first_block_.back() * stations_);
  Lanes ones;
  std::ranges::fill(ones.lane, 1.0F);
  means_.resize((tiles + kLanes - 1) / kLanes * stations_, ones);
  radii_.resize(tiles);
  middles_.resize(tiles);
  context.parallel_ranges(tiles, 8 * kLanes, [&](std::size_t begin, std::size_t end) {
    Predicted predicted(stations_);
    for (std::size_t tile = begin; tile < end; ++tile) fill(forward, tile, predicted);
  });
}

void Tiles::fill(const Forward& forward, std::size_t tile, Predicted& predicted) {
  const std::size_t first = first_block_[tile];
  const std::size_t count = first_block_[tile + 1] - first;
  const std::span rows(&blocks_[first * stations_], count * stations_);
  std::vector<float> mean(stations_);
  for (std::size_t block = 0; block < count; ++block) {
    std::array<Point, kLanes> points{};
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      points[lane] = points_[static_cast<std::size_t>(members_[(first + block) * kLanes + lane])];
    }
    forward.predict(points, predicted);
    const std::span values(predicted.values(), stations_);
    Lanes level{};
    for (const Lanes& row : values) {
      for (std::size_t lane = 0; lane < kLanes; ++lane) level.lane[lane] += row.lane[lane];
    }
    for (std::size_t i = 0; i < stations_; ++i) {
      Lanes row;
      for (std::size_t lane = 0; lane < kLanes; ++lane) {
        row.lane[lane] = values[i].lane[lane] - level.lane[lane] / static_cast<float>(stations_);
      }
      for (const float value : row.lane) mean[i] += value / static_cast<float>(count * kLanes);
      rows[block * stations_ + i] = row;
    }
  }
  const std::vector<float> ones(stations_, 1);
  float nearest = std::numeric_limits<float>::infinity();
  float farthest = 0;
  for (std::size_t block = 0; block < count; ++block) {
    Lanes squares;
    loops_.demeaned_sums({mean.data(), ones.data(), stations_}, &rows[block * stations_], 1,
                         &squares);
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      farthest = std::max(farthest, squares.lane[lane]);
      if (!(squares.lane[lane] < nearest)) continue;
      nearest = squares.lane[lane];
      middles_[tile] = points_[static_cast<std::size_t>(members_[(first + block) * kLanes + lane])];
    }
  }
  // The linear misfit measures the angle between two vectors of amplitudes. That is at most the
  // distance between their logarithms over sqrt(2). The factor 1.001 allows for rounding.
  radii_[tile] = 1.001F * std::sqrt(farthest) / (linear_ ? std::numbers::sqrt2_v<float> : 1);
  for (std::size_t i = 0; i < stations_; ++i) {
    means_[tile / kLanes * stations_ + i].lane[tile % kLanes] = linear_ ? decay(mean[i]) : mean[i];
  }
  if (!linear_) return;
  for (Lanes& row : rows) std::ranges::transform(row.lane, row.lane, decay);
}

void Tiles::misfits(const Observations& data, const Lanes* rows, std::span<Lanes> out,
                    bool bounds) const {
  if (!linear_) {
    loops_.demeaned_sums(data, rows, out.size(), out.data());
    return;
  }
  for (std::size_t block = 0; block < out.size(); ++block) {
    Lanes value;
    Lanes bound;
    loops_.linear_sum(data, rows + block * stations_, value, bound);
    out[block] = bounds ? bound : value;
  }
}

void Tiles::scan(const Observations& data, Scan& result) const {
  const std::size_t tiles = radii_.size();
  auto& [best, roots, floors] = result;
  const std::size_t groups = means_.size() / stations_;
  roots.resize(groups * kLanes);
  floors.resize(tiles);
  std::array<Lanes, kBlocksPerTile> values;
  std::size_t nearest = 0;
  float lowest = std::numeric_limits<float>::infinity();
  for (std::size_t first = 0; first < groups; first += values.size()) {
    const std::span own = std::span(values).first(std::min(values.size(), groups - first));
    misfits(data, &means_[first * stations_], own, true);
    for (std::size_t at = first * kLanes; const Lanes& bounds : own) {
      float* out = &roots[at];
      for (std::size_t lane = 0; lane < kLanes; ++lane) out[lane] = std::sqrt(bounds.lane[lane]);
      const std::size_t end = any_below(bounds, lowest) ? std::min(kLanes, tiles - at) : 0;
      for (std::size_t lane = 0; lane < end; ++lane) {
        if (!(bounds.lane[lane] < lowest)) continue;
        lowest = bounds.lane[lane];
        nearest = at + lane;
      }
      at += kLanes;
    }
  }
  roots.resize(tiles);
  const float heaviest = std::sqrt(std::ranges::max(std::span(data.weights, data.count)));
  for (std::size_t tile = 0; tile < tiles; ++tile)
    floors[tile] = roots[tile] - heaviest * radii_[tile];

  float least = std::numeric_limits<float>::infinity();
  float limit = least;
  std::int32_t found = 0;
  const auto open = [&](std::size_t tile) {
    const std::size_t first = first_block_[tile];
    const std::span own = std::span(values).first(first_block_[tile + 1] - first);
    misfits(data, &blocks_[first * stations_], own, false);
    for (std::size_t block = 0; block < own.size(); ++block) {
      if (!any_below(own[block], least)) continue;
      for (std::size_t lane = 0; lane < kLanes; ++lane) {
        if (!(own[block].lane[lane] < least)) continue;
        least = own[block].lane[lane];
        limit = std::sqrt(least);
        found = members_[(first + block) * kLanes + lane];
      }
    }
  };
  open(nearest);
  for (std::size_t tile = 0; tile < tiles; ++tile) {
    if (floors[tile] < limit) open(tile);
  }
  best = points_[static_cast<std::size_t>(found)];
}

void Tiles::field(const Observations& data, std::span<float> out) const {
  Lanes values;
  for (std::size_t block = 0; block < first_block_.back(); ++block) {
    misfits(data, &blocks_[block * stations_], {&values, 1}, false);
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      out[static_cast<std::size_t>(members_[block * kLanes + lane])] = values.lane[lane];
    }
  }
}

}  // namespace volcseis
