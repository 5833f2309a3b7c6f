#include "misfit/loops.hpp"

#include "runtime/simd.hpp"

namespace volcseis::VOLCSEIS_LEVEL {
namespace {

using Bits = unsigned __attribute__((vector_size(sizeof(Vec))));

constexpr unsigned kFractionBits = 23 - kColumnBits;
constexpr unsigned kBitsOfOne = 0x3f800000;

Vec magnitude(Vec value) {
  return __builtin_bit_cast(Vec, __builtin_bit_cast(Bits, value) & 0x7fffffffU);
}

void residuals(const Reading* readings, std::size_t count, const Sources& sources, Lanes* out) {
  for (std::size_t i = 0; i < count; ++i) {
    const Reading reading = readings[i];
    const int columns = reading.table.columns;
    float length[kLanes];
    float across[kLanes];
    int cell[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const float east = sources.east.lane[lane] - reading.east;
      const float north = sources.north.lane[lane] - reading.north;
      const float down = sources.depth.lane[lane] - reading.depth;
      const float square = east * east + north * north;
      length[lane] = __builtin_sqrtf(square + down * down);
      const unsigned bits = __builtin_bit_cast(unsigned, 1 + __builtin_sqrtf(square)) - kBitsOfOne;
      const int column = static_cast<int>(bits >> kFractionBits);
      cell[lane] = sources.row[lane] * columns + (column < columns - 2 ? column : columns - 2);
      across[lane] = static_cast<float>(static_cast<int>(bits & ((1U << kFractionBits) - 1))) /
                     (1U << kFractionBits);
    }
    float upper[2 * kLanes];
    float lower[2 * kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const float* corner = reading.table.values + cell[lane];
      __builtin_memcpy(&upper[2 * lane], corner, 2 * sizeof(float));
      __builtin_memcpy(&lower[2 * lane], corner + columns, 2 * sizeof(float));
    }
    Lanes result;
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
      const float above = upper[2 * lane] + across[lane] * (upper[2 * lane + 1] - upper[2 * lane]);
      const float below = lower[2 * lane] + across[lane] * (lower[2 * lane + 1] - lower[2 * lane]);
      const float slowness = above + sources.below_row.lane[lane] * (below - above);
      result.lane[lane] = reading.time - slowness * length[lane];
    }
    out[i] = result;
  }
}

// In vector lanes all the pairs cost less than the sort that would spare them.
void pair_sum(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out) {
  for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
    Vec sum{};
    for (std::size_t i = 1; i < count; ++i) {
      const Vec own = load(&residuals[i].lane[lane]);
      const auto term = [&](std::size_t j) {
        return weights[j] * magnitude(own - load(&residuals[j].lane[lane]));
      };
      Vec even{};
      Vec odd{};
      for (std::size_t j = 0; j < i; j += 2) {
        even += term(j);
        odd += term(j + 1);  // nothing, when that is i itself
      }
      sum += weights[i] * (even + odd);
    }
    store(&out.lane[lane], sum);
  }
}

void square_sum(const Lanes* residuals, const float* weights, std::size_t count, Lanes& out) {
  float whole = 0;
  for (std::size_t i = 0; i < count; ++i) whole += weights[i];
  for (std::size_t lane = 0; lane < kLanes; lane += kWidth) {
    Vec mean{};
    for (std::size_t i = 0; i < count; ++i) mean += weights[i] * load(&residuals[i].lane[lane]);
    mean /= whole;
    Vec sum{};
    for (std::size_t i = 0; i < count; ++i) {
      const Vec rest = load(&residuals[i].lane[lane]) - mean;
      sum += weights[i] * rest * rest;
    }
    store(&out.lane[lane], sum);
  }
}

}  // namespace

constinit const MisfitLoops misfit_loops{residuals, pair_sum, square_sum};

}  // namespace volcseis::VOLCSEIS_LEVEL
