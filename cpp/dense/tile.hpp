// A block of a matrix held in registers, and the loops that cut a matrix into such blocks.
#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>

// The kernels are built in both precisions, each in a namespace of its own.
#if defined(TREEFIELD_SINGLE)
#include "simd/single_vec.hpp"
#define TREEFIELD_DENSE TREEFIELD_ISA::single
#else
#include "simd/vec.hpp"
#define TREEFIELD_DENSE TREEFIELD_ISA
#endif

#define TREEFIELD_INLINE __attribute__((always_inline))

namespace treefield::TREEFIELD_DENSE {

using Real = std::remove_cvref_t<decltype(Vec{}[0])>;

inline constexpr int kTileRows = sizeof(Vec) == 64 ? 8 : 4;  // AVX-512 has twice the registers

template <int N>
using Int = std::integral_constant<int, N>;

// Calls body(Int<0>) ... body(Int<N - 1>), so that every index is known when compiling.
template <int N, typename Body>
TREEFIELD_INLINE inline void unroll(Body&& body) {
  [&]<int... I>(std::integer_sequence<int, I...>)
      TREEFIELD_INLINE { (body(Int<I>{}), ...); }(std::make_integer_sequence<int, N>{});
}

// Keeps GCC from loading a vector afresh for each of its few uses.
TREEFIELD_INLINE inline Vec in_register(Vec value) {
#if defined(__AVX2__)
  asm("" : "+v"(value));
#endif
  return value;
}

// The columns of a tile: V vectors, of which the last may be short.
template <int V, bool Whole>
struct Strip {
  static constexpr int kVectors = V;
  Partial last;

  TREEFIELD_INLINE Vec get(const Real* row, int v) const {
    return Whole || v < V - 1 ? load(row + v * kLanes) : last.load(row + v * kLanes);
  }
  TREEFIELD_INLINE void put(Real* row, int v, Vec value) const {
    Whole || v < V - 1 ? store(row + v * kLanes, value) : last.store(row + v * kLanes, value);
  }
};

template <int R, int V>
struct Tile {
  Vec at[R][V];

  template <typename Body>
  TREEFIELD_INLINE void each(Body&& body) {
    unroll<R>([&](auto r)
                  TREEFIELD_INLINE { unroll<V>([&](auto v) TREEFIELD_INLINE { body(r, v, at[r][v]); }); });
  }

  // Sets the tile to A B, where A[r, k] = a[r * a_row + k * a_step] and row k of B is at b + k * b_step.
  template <typename Columns>
  TREEFIELD_INLINE void multiply(const Real* a, std::ptrdiff_t a_row, std::ptrdiff_t a_step, const Real* b,
                                 std::ptrdiff_t b_step, int depth, Columns strip) {
    each([](int, int, Vec& entry) TREEFIELD_INLINE { entry = Vec{}; });
    for (int k = 0; k < depth; ++k, a += a_step, b += b_step) {
      Vec row[V];
      unroll<V>([&](auto v)
                    TREEFIELD_INLINE { row[v] = R == 2 ? in_register(strip.get(b, v)) : strip.get(b, v); });
      each([&](int r, int v, Vec& entry) TREEFIELD_INLINE { entry += a[r * a_row] * row[v]; });
    }
  }
};

// Calls body(first row, Int<rows>) on bands that cover the rows from 0 to count, in order.
template <int Rows = kTileRows, typename Body>
TREEFIELD_INLINE inline void for_bands(int count, Body&& body) {
  int row = 0;
  for (; row + Rows <= count; row += Rows) body(row, Int<Rows>{});
  if constexpr (Rows > 4) {
    if (count & 4) body(std::exchange(row, row + 4), Int<4>{});
  }
  if (count & 2) body(std::exchange(row, row + 2), Int<2>{});
  if (count & 1) body(row, Int<1>{});
}

// The rows of a tile on this strip. It takes eight sums to hide the latency of one.
template <typename Columns>
inline constexpr int kRowsFor = Columns::kVectors == 1 ? 8 : kTileRows;

// Calls body(first column, Strip) on strips that cover the columns from first to end, in order.
template <typename Body>
TREEFIELD_INLINE inline void for_strips(int first, int end, Body&& body) {
  while (first < end) {
    const int left = (end - first + kLanes - 1) / kLanes;
    const int vectors = left == 4 ? 2 : left > 3 ? 3 : left;  // one vector alone cannot keep the units busy
    const int lanes = vectors < left ? kLanes : end - first - (left - 1) * kLanes;
    unroll<3>([&](auto v) TREEFIELD_INLINE {
      if (vectors != v + 1) return;
      lanes == kLanes ? body(first, Strip<v + 1, true>{Partial(kLanes)})
                      : body(first, Strip<v + 1, false>{Partial(lanes)});
    });
    first += vectors * kLanes;
  }
}

// Calls body(column, strip of one vector) along a row.
template <typename Body>
TREEFIELD_INLINE inline void for_vectors(int count, Body&& body) {
  int col = 0;
  for (; col + kLanes <= count; col += kLanes) body(col, Strip<1, true>{Partial(kLanes)});
  if (col < count) body(col, Strip<1, false>{Partial(count - col)});
}

}  // namespace treefield::TREEFIELD_DENSE
