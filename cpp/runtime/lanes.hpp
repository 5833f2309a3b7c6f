// Sixteen independent problems side by side, such as trial sources or windows, each in a lane.
// Sixteen floats fill one cache line, and one AVX-512 register.
#pragma once

#include <cstddef>

namespace volcseis {

constexpr std::size_t kLanes = 16;

struct alignas(64) Lanes {
  float lane[kLanes];
};

}  // namespace volcseis

// Declares a table of loops in the namespace of each CPU level. VOLCSEIS_ACTIVE chooses among them.
#define VOLCSEIS_FOR_EACH_LEVEL(Type, table) \
  namespace baseline {                       \
  extern const Type table;                   \
  }                                          \
  namespace avx2 {                           \
  extern const Type table;                   \
  }                                          \
  namespace avx512 {                         \
  extern const Type table;                   \
  }
