#include "runtime/cpu.hpp"

#include <algorithm>
#include <atomic>

namespace volcseis {
namespace {

std::atomic<Level> level_cap{Level::avx512};

}  // namespace

Level supported_level() {
#ifdef VOLCSEIS_X86
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return Level::baseline;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  return wide ? Level::avx512 : Level::avx2;
#else
  return Level::baseline;
#endif
}

Level active_level() { return std::min(level_cap.load(), supported_level()); }

void cap_level(Level cap) { level_cap = cap; }

}  // namespace volcseis
