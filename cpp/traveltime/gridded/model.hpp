// A velocity model that varies in three dimensions. Only the bindings include this folder.
#pragma once

#include <memory>
#include <vector>

#include "traveltime/gridded/table.hpp"
#include "traveltime/travel_times.hpp"

namespace volcseis {

// From the frame of the caller's points to km from the lattice's node 0. Two nearby frames differ
// by a shift and a slight turn.
struct Placement {
  Matrix turn;
  Point shift;

  [[nodiscard]] Point point(const Point& given) const { return plus(times(turn, given), shift); }

  // A gradient on the lattice, as the caller's frame has it.
  [[nodiscard]] Point gradient(const Point& own) const {
    return plus(plus(times(own[0], turn[0]), times(own[1], turn[1])), times(own[2], turn[2]));
  }
};

// The tables are solved beforehand, and kept by Python, which shares them through the disk.
struct SolvedTables {
  struct Entry {
    Point receiver;  // in the caller's frame
    Quantity quantity;
    StationTable table;
  };

  Lattice lattice;
  Placement placement;
  std::vector<Entry> entries;
  std::shared_ptr<const void> owner;  // of the tables' memory
};

class GriddedModel final : public VelocityModel {
 public:
  explicit GriddedModel(SolvedTables tables)
      : tables_(std::make_shared<const SolvedTables>(std::move(tables))) {}

  [[nodiscard]] const SolvedTables& tables() const { return *tables_; }

  // It is an error to ask for a table that was not solved.
  [[nodiscard]] std::unique_ptr<TravelTimes> tabulate(TableRequest request,
                                                      const Context& context) const override;

 private:
  std::shared_ptr<const SolvedTables> tables_;
};

}  // namespace volcseis
