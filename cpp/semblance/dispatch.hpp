#pragma once

#include "runtime/cpu.hpp"
#include "semblance/loops.hpp"

namespace volcseis {

inline const SemblanceLoops& active_semblance_loops() {
#ifdef VOLCSEIS_X86
  if (active_level() == Level::avx512) return avx512::semblance_loops;
  if (active_level() == Level::avx2) return avx2::semblance_loops;
#endif
  return baseline::semblance_loops;
}

}  // namespace volcseis
