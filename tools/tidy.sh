#!/bin/sh
# Runs clang-tidy on all the C++. The bindings are one unit, as in the build; the analyser looks
# into the files that a unit includes only if its name has "UnifiedSource".
set -eu
unit=build/UnifiedSource.cpp
mkdir -p build
printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' "$PWD"/cpp/bindings/*.cpp >"$unit"
{ echo "$unit" && find cpp -name '*.cpp' | grep -v cpp/bindings/; } | xargs -P 3 -n 1 sh -c '
  clang-tidy --quiet "$0" -- -std=c++20 -Icpp -DVOLCSEIS_LEVEL=baseline \
    $(pybind11-config --includes | sed "s/-I/-isystem /g")'
