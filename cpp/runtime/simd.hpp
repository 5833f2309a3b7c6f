// Vector types for the files that are compiled once for each CPU level.
//
// Such a file keeps everything in namespace VOLCSEIS_LEVEL, has no static initialiser, and calls
// no inline function or template from elsewhere, the standard library included. The linker keeps
// one copy of such a function for the whole module, and it might be the AVX-512 one.
#pragma once

#include <cstddef>

#include "runtime/lanes.hpp"

namespace volcseis::VOLCSEIS_LEVEL {

#if defined(__AVX512F__)
constexpr std::size_t kWidth = 16;
#elif defined(__AVX2__)
constexpr std::size_t kWidth = 8;
#else
constexpr std::size_t kWidth = 4;
#endif

using Vec = float __attribute__((vector_size(kWidth * sizeof(float))));

using Bits = unsigned __attribute__((vector_size(sizeof(Vec))));
using Whole = int __attribute__((vector_size(sizeof(Vec))));

constexpr unsigned kBitsOfOne = 0x3f800000;  // the float 1

constexpr std::size_t kHalf = kWidth / 2;

using Doubles = double __attribute__((vector_size(kHalf * sizeof(double))));
using Floats = float __attribute__((vector_size(kHalf * sizeof(float))));

// The lanes of two vectors that these constant indices name.
#if defined(__clang__) || __GNUC__ >= 12
#define VOLCSEIS_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define VOLCSEIS_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype((a) < (b)){__VA_ARGS__})
#endif

inline Vec load(const float* from) {
  Vec value;
  __builtin_memcpy(&value, from, sizeof(value));
  return value;
}

inline void store(float* to, Vec value) { __builtin_memcpy(to, &value, sizeof(value)); }

inline Doubles load(const double* from) {
  Doubles value;
  __builtin_memcpy(&value, from, sizeof(value));
  return value;
}

inline void store(double* to, Doubles value) { __builtin_memcpy(to, &value, sizeof(value)); }

inline Doubles widen(const float* from) {
  Floats value;
  __builtin_memcpy(&value, from, sizeof(value));
  return __builtin_convertvector(value, Doubles);
}

inline Vec larger(Vec a, Vec b) { return a > b ? a : b; }

inline Vec smaller(Vec a, Vec b) { return a < b ? a : b; }

// The first `count` elements, and zeros.
inline Vec first(Vec value, std::size_t count) {
  constexpr float index[kLanes] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return load(index) < static_cast<float>(count) ? value : Vec{};
}

inline float total(Vec value) {
  using Quad = float __attribute__((vector_size(16)));
  Quad parts[kWidth / 4];
  __builtin_memcpy(parts, &value, sizeof(value));
  Quad sum = parts[0];
  for (std::size_t part = 1; part < kWidth / 4; ++part) sum += parts[part];
  return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

inline double total(Doubles value) {
  using Pair = double __attribute__((vector_size(16)));
  Pair parts[kHalf / 2];
  __builtin_memcpy(parts, &value, sizeof(value));
  Pair sum = parts[0];
  for (std::size_t part = 1; part < kHalf / 2; ++part) sum += parts[part];
  return sum[0] + sum[1];
}

}  // namespace volcseis::VOLCSEIS_LEVEL
