// Finds the best node of a grid for delays or amplitudes, exactly, while skipping most of the
// nodes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "misfit/forward.hpp"
#include "runtime/large_vector.hpp"
#include "search/grid.hpp"

namespace volcseis {

// The grid is cut into tiles of 4 x 4 x 4 nodes. Each has a mean prediction, and a radius about
// that mean which holds the predictions of all its nodes. The square root of the misfit is a
// distance, so by the triangle inequality no node can fit better than the mean does, less the
// radius. A tile whose bound is worse than the best node so far is skipped.
class Tiles {
 public:
  // With `linear`, the misfit is equation 4 of Ogiso and Yomogida (2021); otherwise chi-square.
  Tiles(const Forward& forward, const Grid& grid, bool linear, const Context& context);

  struct Scan {
    Point best;
    std::vector<float> roots;   // the square root of the misfit of each tile's mean
    std::vector<float> floors;  // a lower bound on that root for the tile's nodes
  };

  void scan(const Observations& data, Scan& result) const;

  // The misfit at every node of the grid.
  void field(const Observations& data, std::span<float> out) const;

  // A node near the middle of each tile.
  [[nodiscard]] std::span<const Point> middles() const { return middles_; }

  [[nodiscard]] std::size_t nodes() const { return points_.size(); }

 private:
  void fill(const Forward& forward, std::size_t tile, Predicted& predicted);
  // The misfits of one block of 16 predictions for each element of `out`. With `bounds`, the linear
  // misfit is replaced by its lower bound, for which the triangle inequality holds.
  void misfits(const Observations& data, const Lanes* rows, std::span<Lanes> out,
               bool bounds) const;

  const MisfitLoops& loops_;
  bool linear_;
  std::size_t stations_;
  std::vector<Point> points_;
  std::vector<std::int32_t> members_;     // nodes in blocks of 16, padded with repeats
  std::vector<std::size_t> first_block_;  // of each tile
  LargeVector<Lanes> blocks_;             // (blocks, stations)
  std::vector<Lanes> means_;              // (tiles / 16, stations)
  std::vector<float> radii_;
  std::vector<Point> middles_;
};

}  // namespace volcseis
