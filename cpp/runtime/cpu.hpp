// The inner loops are compiled once for each level of vector instructions. This chooses the copy.
#pragma once

#include <cstdint>

namespace volcseis {

enum class Level : std::uint8_t { baseline, avx2, avx512 };

// The highest level that this build holds and this CPU runs.
Level supported_level();

Level active_level();

// Uses `cap`, or the supported level if that is lower.
void cap_level(Level cap);

}  // namespace volcseis

// The active level's copy of a table of loops.
#ifdef VOLCSEIS_X86
#define VOLCSEIS_ACTIVE(table)                     \
  (active_level() == Level::avx512 ? avx512::table \
   : active_level() == Level::avx2 ? avx2::table   \
                                   : baseline::table)
#else
#define VOLCSEIS_ACTIVE(table) (baseline::table)
#endif
