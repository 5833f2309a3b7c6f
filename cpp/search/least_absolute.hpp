// Weighted least absolute deviations in three unknowns.
#pragma once

#include <cstddef>
#include <vector>

#include "search/algebra.hpp"

namespace volcseis {

// Minimises the sum of weight * |target - slope . x| exactly. The minimum is at a vertex, where
// three terms are zero, so the method walks along edges from vertex to vertex, as the simplex
// method does.
class LeastAbsolute {
 public:
  void clear();

  void add(const Point& slope, double target, double weight) {
    terms_.push_back({slope, target, weight});
  }

  // Keeps slope . x between two bounds. Call it after the last `add`.
  void confine(const Point& slope, double low, double high);

  Point solve();

 private:
  struct Term {
    Point slope;
    double residual;
    double weight;
  };

  // Where a term changes sign along an edge.
  struct Crossing {
    double distance;
    double gain;  // in the derivative along the edge
    std::size_t term;
  };

  // Where the derivative along an edge, which starts at -`descent`, stops being negative.
  [[nodiscard]] const Crossing* lowest(double descent);

  std::vector<Term> terms_;
  std::vector<Crossing> crossings_;
  double penalty_ = 0;
};

}  // namespace volcseis
