// Small factorizations side by side, one matrix in each lane of a vector.
#pragma once

#include "dense/tile.hpp"
#include "simd/math.hpp"

namespace treefield::TREEFIELD_ISA::fit {

// The rows of a lower triangle of side n, packed, and after them whole rows of length n.
struct Trapezoid {
  Vec* data;
  int n;

  static int start(int n, int row) {
    return row <= n ? row * (row + 1) / 2 : n * (n + 1) / 2 + (row - n) * n;
  }
  Vec* operator[](int row) const { return data + start(n, row); }
};

// For some rows at once, row = row L⁻ᵀ in the columns before `last`.
template <int Rows>
[[gnu::always_inline]] inline void substitute(const Trapezoid& a, int row, int last) {
  Vec* rows[Rows];
  for (int r = 0; r < Rows; ++r) rows[r] = a[row + r];
  int j = 0;
  for (; j + 2 <= last; j += 2) {  // Two columns share the loads of the rows.
    const Vec *pivots = a[j], *next = a[j + 1];
    Vec left[Rows], right[Rows];
    for (int r = 0; r < Rows; ++r) left[r] = rows[r][j], right[r] = rows[r][j + 1];
    for (int k = 0; k < j; ++k) {
      for (int r = 0; r < Rows; ++r) {
        const Vec known = in_register(rows[r][k]);
        left[r] -= known * pivots[k], right[r] -= known * next[k];
      }
    }
    for (int r = 0; r < Rows; ++r) {
      const Vec solved = left[r] * pivots[j];
      rows[r][j] = solved, rows[r][j + 1] = (right[r] - solved * next[j]) * next[j + 1];
    }
  }
  if (j < last) {
    const Vec* pivots = a[j];
    Vec total[Rows];
    for (int r = 0; r < Rows; ++r) total[r] = rows[r][j];
    for (int k = 0; k < j; ++k) {
      for (int r = 0; r < Rows; ++r) total[r] -= rows[r][k] * pivots[k];
    }
    for (int r = 0; r < Rows; ++r) rows[r][j] = total[r] * pivots[j];
  }
}

// Replaces the triangle by its Cholesky factor L, with reciprocals on the diagonal, and each of the `extra`
// rows by itself times L⁻ᵀ. A pivot that is not above `least` drops its variable: its reciprocal is zero.
inline void factor(const Trapezoid& a, int extra, double least) {
  constexpr int kRows = 4;  // as many chains of sums as hide the latency of one
  const auto reciprocal = [&](Vec pivot) { return pivot > least ? 1 / sqrt(pivot) : Vec{}; };
  int i = 0;
  for (; i < a.n % kRows; ++i) {
    substitute<1>(a, i, i);
    Vec pivot = a[i][i];
    for (int k = 0; k < i; ++k) pivot -= a[i][k] * a[i][k];
    a[i][i] = reciprocal(pivot);
  }
  for (; i < a.n; i += kRows) {
    substitute<kRows>(a, i, i);
    Vec *rows[kRows], block[kRows][kRows];
    const auto triangle = [](auto&& body) TREEFIELD_INLINE {
      unroll<kRows>([&](auto r)
                        TREEFIELD_INLINE { unroll<r + 1>([&](auto c) TREEFIELD_INLINE { body(r, c); }); });
    };
    for (int r = 0; r < kRows; ++r) rows[r] = a[i + r];
    triangle([&](int r, int c) TREEFIELD_INLINE { block[r][c] = rows[r][i + c]; });
    for (int k = 0; k < i; ++k)
      triangle([&](int r, int c) TREEFIELD_INLINE { block[r][c] -= rows[r][k] * rows[c][k]; });
    triangle([&](int r, int c) TREEFIELD_INLINE {
      for (int k = 0; k < c; ++k) block[r][c] -= block[r][k] * block[c][k];
      rows[r][i + c] = block[r][c] = r == c ? reciprocal(block[r][c]) : block[r][c] * block[c][c];
    });
  }
  for (; i + 2 <= a.n + extra; i += 2) substitute<2>(a, i, a.n);
  if (i < a.n + extra) substitute<1>(a, i, a.n);
}

inline Vec gather(const double* table, const std::int32_t* index) {
  Vec values;
  for (int lane = 0; lane < kLanes; ++lane) values[lane] = table[index[lane]];
  return values;
}

}  // namespace treefield::TREEFIELD_ISA::fit
