cmake_minimum_required(VERSION 3.20)
project(volcseis LANGUAGES CXX)

option(VOLCSEIS_OPENMP "Use OpenMP where the compiler has it" ON)
option(VOLCSEIS_SANITIZE "Build with AddressSanitizer and UBSan, for the tests" OFF)
option(VOLCSEIS_WERROR "Treat compiler warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

include_directories(cpp)
add_compile_options(-Wall -Wextra -Wshadow -fno-math-errno)
if(VOLCSEIS_WERROR)
  add_compile_options(-Werror)
endif()

if(VOLCSEIS_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1")
  add_compile_options(-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

# NO_EXTRAS turns off link-time optimisation, which could move code between CPU levels.
pybind11_add_module(_core NO_EXTRAS
  cpp/bindings/correlation.cpp
  cpp/bindings/filtering.cpp
  cpp/bindings/gridded.cpp
  cpp/bindings/health.cpp
  cpp/bindings/hypocentre.cpp
  cpp/bindings/module.cpp
  cpp/bindings/resampling.cpp
  cpp/bindings/runtime.cpp
  cpp/bindings/search.cpp
  cpp/bindings/semblance.cpp
  cpp/bindings/traveltime.cpp
  cpp/bindings/tremor.cpp
  cpp/correlation/delays.cpp
  cpp/correlation/fft.cpp
  cpp/correlation/layers.cpp
  cpp/correlation/network.cpp
  cpp/correlation/pairs.cpp
  cpp/correlation/peaks.cpp
  cpp/filtering/extension.cpp
  cpp/filtering/stretches.cpp
  cpp/health/bursts.cpp
  cpp/health/channel.cpp
  cpp/health/clipping.cpp
  cpp/health/decays.cpp
  cpp/health/edges.cpp
  cpp/health/examine.cpp
  cpp/health/fading.cpp
  cpp/health/fills.cpp
  cpp/health/onsets.cpp
  cpp/health/repeats.cpp
  cpp/health/spikes.cpp
  cpp/health/stuck.cpp
  cpp/misfit/arrivals.cpp
  cpp/misfit/correlated.cpp
  cpp/misfit/forward.cpp
  cpp/misfit/hypocentre.cpp
  cpp/misfit/model_error.cpp
  cpp/misfit/phases.cpp
  cpp/misfit/station_fit.cpp
  cpp/misfit/tiles.cpp
  cpp/misfit/whole_error.cpp
  cpp/resampling/sinc.cpp
  cpp/runtime/context.cpp
  cpp/runtime/cpu.cpp
  cpp/search/climb.cpp
  cpp/search/genetic.cpp
  cpp/search/grid.cpp
  cpp/search/least_absolute.cpp
  cpp/search/quantiles.cpp
  cpp/search/region.cpp
  cpp/search/volume.cpp
  cpp/semblance/pair_plan.cpp
  cpp/semblance/refine.cpp
  cpp/semblance/scanner.cpp
  cpp/semblance/stage.cpp
  cpp/traveltime/gridded/eikonal.cpp
  cpp/traveltime/gridded/model.cpp
  cpp/traveltime/gridded/table.cpp
  cpp/traveltime/layered/coarse_tables.cpp
  cpp/traveltime/layered/fine_table.cpp
  cpp/traveltime/layered/model.cpp
  cpp/traveltime/layered/profile.cpp
  cpp/traveltime/layered/rays.cpp
  cpp/traveltime/network.cpp
  cpp/traveltime/uniform.cpp)

# pybind11 takes longer to compile than any binding, so the bindings share one translation unit.
file(GLOB bindings cpp/bindings/*.cpp)
set_source_files_properties(${bindings} PROPERTIES UNITY_GROUP bindings)
set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
target_link_libraries(_core PRIVATE Threads::Threads)

if(VOLCSEIS_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    target_link_libraries(_core PRIVATE OpenMP::OpenMP_CXX)
  endif()
endif()

# The hot loops are compiled once for each CPU level; cpp/runtime/simd.hpp has the rules.
function(add_cpu_level level)
  add_library(loops_${level} OBJECT
    cpp/correlation/direct_loops.cpp cpp/correlation/loops.cpp cpp/correlation/window_loops.cpp
    cpp/filtering/loops.cpp cpp/misfit/loops.cpp cpp/semblance/loops.cpp
    cpp/traveltime/gridded/loops.cpp cpp/traveltime/layered/loops.cpp)
  target_compile_definitions(loops_${level} PRIVATE VOLCSEIS_LEVEL=${level})
  target_compile_options(loops_${level} PRIVATE -ffp-contract=fast -fno-trapping-math ${ARGN})
  target_link_libraries(_core PRIVATE loops_${level})
endfunction()

# These loops are built without fused multiply-add, so that every CPU gives the same bits. A random
# search would turn a difference in rounding into a different location.
set_source_files_properties(
  cpp/misfit/loops.cpp cpp/traveltime/gridded/loops.cpp cpp/traveltime/gridded/model.cpp
  cpp/traveltime/layered/loops.cpp
  PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

add_cpu_level(baseline)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #ifndef __x86_64__
  #error
  #endif
  int main() {}" VOLCSEIS_X86)
if(VOLCSEIS_X86)
  target_compile_definitions(_core PRIVATE VOLCSEIS_X86)
  add_cpu_level(avx2 -mavx2 -mfma)
  add_cpu_level(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw)
endif()

install(TARGETS _core LIBRARY DESTINATION volcseis)
