#include "search/genetic.hpp"

#include <algorithm>
#include <cmath>

namespace volcseis {
namespace {

// Random numbers of our own, because the standard library's distributions differ between
// implementations, and a seed must give the same location everywhere.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::size_t below(std::size_t count) { return (next() >> 32U) * count >> 32U; }

  // With this chance, a nearly Gaussian number of unit variance (the sum of three uniform ones),
  // and otherwise 0.
  double normal(double chance) {
    const std::uint64_t bits = next();
    const auto sum =
        static_cast<int>((bits & 0xffffU) + (bits >> 16U & 0xffffU) + (bits >> 32U & 0xffffU));
    const bool drawn = static_cast<int>(bits >> 48U) < chance * 0x1p16;
    return (drawn ? sum - 0x18000 : 0) * 0x1p-15;
  }

 private:
  // SplitMix64 (Steele et al. 2014).
  std::uint64_t next() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15U;
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31U);
  }

  std::uint64_t state_;
};

class Family {
 public:
  Family(const Misfit& misfit, const Volume& volume, const GeneticOptions& options)
      : misfit_(misfit), volume_(volume), options_(options), random_(options.seed) {}

  void add_child(Point child) {
    if (volume_.confine(child)) children_.push_back(child);
  }

  // Evolves the children added so far, and adds the best descendant to `found`. A family that runs
  // into a better one's result adds nothing.
  void evolve(Point step, std::vector<Candidate>& found) {
    parents_.clear();
    select();
    if (parents_.empty()) return;
    const double merging_distance = options_.merging * norm(step);
    if (options_.explorers == 0) step = {};
    for (std::size_t generation = 0; generation < options_.generations; ++generation) {
      const Matrix spread = options_.mutants > 0 ? covariance() : Matrix{};
      const double width = std::sqrt(spread[0][0] + spread[1][1] + spread[2][2]);
      if (std::max(width, norm(step)) < options_.tolerance) break;
      const auto merges = [&](const Candidate& other) {
        const Candidate& best = parents_.front();
        return other.misfit < best.misfit &&
               norm(minus(other.point, best.point)) < std::min(width, merging_distance);
      };
      if (width < 2 * merging_distance && std::ranges::any_of(found, merges)) return;
      mutate(scaled(cholesky(spread), options_.spread));
      average();
      explore(step);
      select();
      step = times(options_.shrink, step);
    }
    found.push_back(parents_.front());
  }

 private:
  [[nodiscard]] Matrix covariance() const {
    // It is taken about the best parent and not the mean, so that the steps stay long while the
    // other parents lag behind.
    Matrix sum{};
    for (const Candidate& parent : parents_) {
      add_outer(sum, minus(parent.point, parents_.front().point), 1);
    }
    sum = scaled(sum, 1 / static_cast<double>(parents_.size()));
    // Parents that lie in one plane, as on a grid or under the ground, must be able to leave it.
    const double floor = 1e-3 * (sum[0][0] + sum[1][1] + sum[2][2]);
    for (std::size_t axis = 0; axis < 3; ++axis) sum[axis][axis] += floor;
    return sum;
  }

  void mutate(const Matrix& axes) {
    for (std::size_t i = 0; i < options_.mutants; ++i) {
      Point amounts{};
      for (double& amount : amounts) amount = random_.normal(options_.mutation);
      add_child(plus(parents_[i % parents_.size()].point, times(axes, amounts)));
    }
  }

  void average() {
    const std::size_t count = parents_.size();
    for (std::size_t i = 0; count > 1 && i < options_.averages; ++i) {
      const std::size_t first = random_.below(count);
      const std::size_t second = (first + 1 + random_.below(count - 1)) % count;
      add_child(times(0.5, plus(parents_[first].point, parents_[second].point)));
    }
  }

  void explore(const Point& step) {
    for (std::size_t i = 0; i < std::min(options_.explorers, parents_.size()); ++i) {
      for (std::size_t axis = 0; axis < 3; ++axis) {
        for (const double sign : {-1.0, 1.0}) {
          Point child = parents_[i].point;
          child[axis] += sign * step[axis];
          if (step[axis] > 0) add_child(child);
        }
      }
    }
  }

  // The next parents are the best among parents and children, without duplicates.
  void select() {
    values_.resize(children_.size());
    misfit_(children_, values_);
    for (std::size_t i = 0; i < children_.size(); ++i) {
      const bool full = parents_.size() == options_.parents;
      if (!std::isfinite(values_[i]) || (full && values_[i] >= parents_.back().misfit)) continue;
      auto place = parents_.end();
      while (place != parents_.begin() && (place - 1)->misfit > values_[i]) --place;
      if (place != parents_.begin() && (place - 1)->point == children_[i]) continue;
      parents_.insert(place, {children_[i], values_[i]});
      if (full) parents_.pop_back();
    }
    children_.clear();
  }

  const Misfit& misfit_;
  const Volume& volume_;
  const GeneticOptions& options_;
  Random random_;
  std::vector<Candidate> parents_;
  std::vector<Point> children_;
  std::vector<double> values_;
};

}  // namespace

std::vector<Candidate> genetic_search(const Misfit& misfit, const Volume& volume,
                                      const Start& start, const GeneticOptions& options) {
  std::vector<Candidate> found;
  Family family(misfit, volume, options);
  const std::size_t size = start.grid.size();
  bool prior_pending = start.prior != nullptr;
  for (std::size_t band = 0; band < options.families; ++band) {
    const std::size_t begin = band * size / options.families;
    const std::size_t end = (band + 1) * size / options.families;
    for (const Point& node : start.grid.subspan(begin, end - begin)) family.add_child(node);
    if (prior_pending && (end == size || (*start.prior)[2] < start.grid[end][2])) {
      family.add_child(*start.prior);
      prior_pending = false;
    }
    family.evolve(start.step, found);
  }
  std::ranges::stable_sort(found, {}, &Candidate::misfit);
  return found;
}

}  // namespace volcseis
