#!/bin/sh
# Runs clang-tidy on all the C++. The bindings are checked as one unit, as they are built. That unit
# is called UnifiedSource because only then does the analyser look into the files that it includes.
set -eu
unit=build/UnifiedSource.cpp
mkdir -p build
printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' "$PWD"/cpp/bindings/*.cpp >"$unit"
{ echo "$unit" && find cpp -name '*.cpp' | grep -v cpp/bindings/; } | xargs -P 3 -n 1 sh -c '
  clang-tidy --quiet "$0" -- -std=c++20 -Icpp -DVOLCSEIS_LEVEL=baseline \
    $(pybind11-config --includes | sed "s/-I/-isystem /g")'
