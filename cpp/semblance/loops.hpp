// The inner loops of semblance, compiled once for each CPU level.
#pragma once

#include <cstddef>
#include <cstdint>

#include "runtime/lanes.hpp"

namespace volcseis {

// A node, and the row of a table that belongs to it.
struct Lookup {
  std::uint32_t node;
  std::uint32_t row;
};

// Two stations' samples at the start of their windows, and just past the end.
struct Edges {
  const Lanes* head[2];
  const Lanes* tail[2];
};

struct StackEnergy {
  double of_sum;
  double of_traces;
};

constexpr std::size_t kTaps = 6;

// Arrays of float may be read, and outputs written, up to kLanes elements past their length.
struct SemblanceLoops {
  double (*dot)(const float* a, const float* b, std::size_t length);

  // The energies of the traces that start at rows + starts[station].
  StackEnergy (*stack)(const float* rows, const std::size_t* starts, std::size_t stations,
                       std::size_t length);

  // table[d] = core + the products of head[d .. span) and of tail[0 .. d), for d up to span.
  void (*slide)(const Edges& edges, const Lanes& core, std::size_t span, Lanes* table);

  // sums[node] += table[row]
  void (*scatter)(const Lanes* table, const Lookup* lookups, std::size_t count, Lanes* sums);

  // Turns sums of pair products into semblance. energies[station] is indexed by delay.
  void (*normalize)(const Lanes* const* energies, const std::int32_t* delays, std::size_t stations,
                    const Lanes& inverse_live, std::size_t nodes, Lanes* field);

  void (*maximum)(const Lanes* field, std::size_t nodes, Lanes* largest);

  // out[t] = sum of taps[j] * in[t + j]
  void (*filter)(const float* in, const float* taps, std::size_t length, float* out);

  // out += gain * in + offset
  void (*add_scaled)(const float* in, float gain, float offset, std::size_t length, float* out);
};

VOLCSEIS_FOR_EACH_LEVEL(SemblanceLoops, semblance_loops)

}  // namespace volcseis
