// Sixteen independent problems side by side: one cache line, and one AVX-512 register.
#pragma once

#include <cstddef>

namespace volcseis {

constexpr std::size_t kLanes = 16;

struct alignas(64) Lanes {
  float lane[kLanes];
};

}  // namespace volcseis
