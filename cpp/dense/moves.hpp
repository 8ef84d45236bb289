// The kernels that fill, copy, pick and transpose. Only kernels.cpp includes this.
#pragma once

#include "dense/kernels.hpp"
#include "dense/tile.hpp"

namespace treefield::TREEFIELD_DENSE {
namespace {

using Out = BasicKernels<Real>::Out;
using In = BasicKernels<Real>::In;
using Upper = BasicKernels<Real>::Upper;

void fill(Out view, Real value) {
  const Matrix<Real> c = view;
  for (int i = 0; i < c.rows; ++i) {
    for_vectors(c.cols,
                [&](int j, auto strip) TREEFIELD_INLINE { strip.put(c[i] + j, 0, broadcast(value)); });
  }
}

void copy(Out to, In from) {
  const Matrix<Real> c = to;
  const ConstMatrix<Real> a = from;
  for_strips(0, c.cols, [&](int j, auto strip) TREEFIELD_INLINE {
    for (int i = 0; i < c.rows; ++i) {
      unroll<strip.kVectors>([&](auto v)
                                 TREEFIELD_INLINE { strip.put(c[i] + j, v, strip.get(a[i] + j, v)); });
    }
  });
}

void pick_rows(Out to, In from, const int* picks) {
  const Matrix<Real> c = to;
  const ConstMatrix<Real> a = from;
  for_strips(0, c.cols, [&](int j, auto strip) TREEFIELD_INLINE {
    for (int i = 0; i < c.rows; ++i) {
      const Real* row = a[picks[i]] + j;
      unroll<strip.kVectors>([&](auto v) TREEFIELD_INLINE { strip.put(c[i] + j, v, strip.get(row, v)); });
    }
  });
}

// Columns j to j + Width of the first rows of c.
template <int Width, typename Row>
TREEFIELD_INLINE inline void pick_strip(Matrix<Real> c, int j, int rows, const int* picks, Row&& row) {
  std::ptrdiff_t at[Width];
  unroll<Width>([&](auto l) TREEFIELD_INLINE { at[l] = picks[j + l]; });
  for (int i = 0; i < rows; ++i) {
    const Real* from = row(i);
    Real picked[Width];
    unroll<Width>([&](auto l) TREEFIELD_INLINE { picked[l] = from[at[l]]; });
    std::memcpy(c[i] + j, picked, sizeof picked);
  }
}

void pick_columns(Out c, In from, const int* picks) {
  const ConstMatrix<Real> a = from;
  for_bands(c.cols, [&](int j, auto width) TREEFIELD_INLINE {
    pick_strip<width>(c, j, c.rows, picks, [&](int i) { return a[i]; });
  });
}

void pick_symmetric(Out c, In from, const int* picks) {
  const ConstMatrix<Real> a = from;
  for_bands(c.cols, [&](int j, auto width) TREEFIELD_INLINE {
    pick_strip<width>(c, j, j + width, picks, [&](int i) { return a[picks[i]]; });
  });
}

// Exchanges the off-diagonal H×H blocks of every 2H×2H block that two rows H apart cross.
template <int H, int... L>
TREEFIELD_INLINE inline void exchange_lanes(Vec& a, Vec& b, std::integer_sequence<int, L...>) {
#if defined(__clang__)
  const Vec low = __builtin_shufflevector(a, b, (L & H ? kLanes + L - H : L)...);
  b = __builtin_shufflevector(a, b, (L & H ? kLanes + L : L + H)...);
#else
  const Vec low = __builtin_shuffle(a, b, Bits{(L & H ? kLanes + L - H : L)...});
  b = __builtin_shuffle(a, b, Bits{(L & H ? kLanes + L : L + H)...});
#endif
  a = low;
}

// Transposes a block of at most kLanes rows and columns.
template <bool Whole>
TREEFIELD_INLINE inline void transpose_block(Matrix<Real> c, ConstMatrix<Real> a) {
  const Strip<1, Whole> read{Partial(a.cols)}, write{Partial(a.rows)};
  Vec row[kLanes];
  unroll<kLanes>([&](auto i) TREEFIELD_INLINE { row[i] = i < a.rows ? read.get(a[i], 0) : Vec{}; });
  unroll<4>([&](auto stage) TREEFIELD_INLINE {
    unroll<kLanes>([&](auto i) TREEFIELD_INLINE {
      constexpr int half = 1 << decltype(stage)::value;
      if constexpr (half < kLanes && !(i & half)) {
        exchange_lanes<half>(row[i], row[i + half], std::make_integer_sequence<int, kLanes>{});
      }
    });
  });
  unroll<kLanes>([&](auto i) TREEFIELD_INLINE {
    if (i < a.cols) write.put(c[i], 0, row[i]);
  });
}

void transpose(Out to, In from) {
  const Matrix<Real> c = to;
  const ConstMatrix<Real> a = from;
  for (int i = 0; i < a.rows; i += kLanes) {
    for (int j = 0; j < a.cols; j += kLanes) {
      const int rows = std::min(kLanes, a.rows - i), cols = std::min(kLanes, a.cols - j);
      rows == kLanes&& cols == kLanes
          ? transpose_block<true>(c.block(j, i, kLanes, kLanes), a.block(i, j, kLanes, kLanes))
          : transpose_block<false>(c.block(j, i, cols, rows), a.block(i, j, rows, cols));
    }
  }
}

void mirror(Out c) {
  for (int i = 0; i < c.rows; i += kLanes) {
    const int rows = std::min(kLanes, c.rows - i), rest = c.rows - i - rows;
    for (int r = i + 1; r < i + rows; ++r) {
      for (int j = i; j < r; ++j) c[r][j] = c[j][r];
    }
    if (rest > 0) transpose(c.block(i + rows, i, rest, rows), c.block(i, i + rows, rows, rest));
  }
}

}  // namespace
}  // namespace treefield::TREEFIELD_DENSE
