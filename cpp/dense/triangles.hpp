// The kernels that factor, invert and solve. Only kernels.cpp includes this.
#pragma once

#include <limits>

#include "dense/products.hpp"

namespace treefield::TREEFIELD_DENSE {
namespace {

constexpr Real kEpsilon = std::numeric_limits<Real>::epsilon();
constexpr Real kLeastPivot = std::numeric_limits<Real>::min() * 1e8;  // whose reciprocal has room to grow

inline Real square_root(Real value) {
  return sizeof(Real) == 4 ? __builtin_sqrtf(value) : __builtin_sqrt(value);
}

// Rows i to i + R of x = U⁻ᵀ x, given the rows above them.
template <int R, typename Columns>
void solve_tile(Upper factor, int i, Real* x, std::ptrdiff_t stride, Columns strip) {
  constexpr int V = Columns::kVectors;
  const ConstMatrix<Real> u = factor.upper;
  const Real* reciprocal = factor.reciprocal + i;
  Tile<R, V> tile;
  tile.multiply(u.data + i, 1, u.stride, x, stride, i, strip);
  x += i * stride;
  unroll<R>([&](auto r) TREEFIELD_INLINE {
    const Real* row = u[i + r] + i;
    unroll<V>([&](auto v) TREEFIELD_INLINE {
      const Vec solved = (strip.get(x + r * stride, v) - tile.at[r][v]) * reciprocal[r];
      tile.at[r][v] = solved;
      unroll<R>([&](auto below) TREEFIELD_INLINE {
        if (below > r) tile.at[below][v] += row[below] * solved;
      });
    });
  });
  tile.each([&](int r, int v, Vec& entry) TREEFIELD_INLINE { strip.put(x + r * stride, v, entry); });
}

void solve_columns(Upper u, Out x) {
  for_strips(0, x.cols, [&](int j, auto strip) {
    for_bands<kRowsFor<decltype(strip)>>(x.rows - u.unit, [&](int i, auto rows) TREEFIELD_INLINE {
      solve_tile<rows>(u, u.unit + i, x.data + j, x.stride, strip);
    });
  });
}

void invert(Out c, Upper u) {
  const int n = c.rows;
  fill(c, 0.0);
  for (int i = 0; i < n; ++i) c[i][i] = 1;
  for_bands(n, [&](int i, auto rows) {
    // No strip starts inside the band: the last has two vectors, or else a band is no wider than one.
    for_strips(0, std::min(n, (i + rows + kLanes - 1) / kLanes * kLanes),
               [&](int j, auto strip)
                   TREEFIELD_INLINE { solve_tile<rows>(u.after(j), i - j, c[j] + j, c.stride, strip); });
  });
}

// Finds the largest of some numbers, to about four digits, and of equal ones the first. Each carries its
// place in its last bits, so that one search gives both.
class Largest {
 public:
  TREEFIELD_INLINE void offer(Vec values, int first) {
    Bits places;
    unroll<kLanes>([&](auto lane) TREEFIELD_INLINE { places[lane()] = kLast - lane; });
    const Vec keys = Vec((Bits(values) & ~kLast) | (places - first));
    most_ = keys > most_ ? keys : most_;
  }

  // Any place below the count, if none is positive.
  TREEFIELD_INLINE int place(int count) {
    unroll<4>([&](auto stage) TREEFIELD_INLINE {
      if constexpr (constexpr int half = 1 << decltype(stage)::value; half < kLanes) {
        Vec other = most_;
        exchange_lanes<half>(most_, other, std::make_integer_sequence<int, kLanes>{});
        most_ = other > most_ ? other : most_;
      }
    });
    return std::min(kLast - static_cast<int>(Bits(most_)[0] & kLast), count - 1);
  }

 private:
  static constexpr int kLast = sizeof(Real) == 4 ? 1023 : (1 << 20) - 1;
  Vec most_{};
};

int pivoted_cholesky(Out factor, int* pivots, In matrix, Real tolerance, Real rounding, int step) {
  const Matrix<Real> f = factor;
  const ConstMatrix<Real> g = matrix;
  const int n = g.rows;
  if (f.rows == 0) return 0;
  // The last row of F holds what is left of the diagonal, until its turn comes.
  Real* left = f[f.rows - 1];
  int pivot = 0;
  Real most = 0;
  for (int i = 0; i < n; ++i) {
    const Real value = left[i] = g[i][i];
    pivot = value > most ? i : pivot, most = std::max(most, value);
  }
  const Real least = std::max({tolerance / 10000, rounding, 45 * kEpsilon * most});
  for (int k = 0; k < f.rows; ++k) {
    const Real largest = left[pivot];
    if (k % step == 0 && !(largest > tolerance)) return k;
    // A row that only rounds up the count is zero, if it would be made of rounding errors.
    const Real scale = largest > least ? 1 / square_root(largest) : 0;
    pivots[k] = pivot;
    Largest next;
    for_strips(0, n, [&](int j, auto strip) TREEFIELD_INLINE {
      combine_rows(f.data + pivot, f.stride, f.data + j, f.stride, k, strip)
          .each([&](int, int v, Vec& entry) TREEFIELD_INLINE {
            const Vec row = (strip.get(g[pivot] + j, v) - entry) * scale,
                      rest = strip.get(left + j, v) - row * row;
            next.offer(rest, j + v * kLanes);
            strip.put(left + j, v, rest);
            strip.put(f[k] + j, v, row);
          });
    });
    pivot = next.place(n);
  }
  return f.rows;
}

// Factors the R×R block at (i, i), given the rows above it. The square roots wait until the end, which keeps
// them out of the chain from one pivot to the next.
template <int R>
void factor_diagonal(Upper factor, int i, Real tolerance) {
  const Matrix<Real> u = factor.upper;
  Real least[R], g[R][R], inverse[R];
  unroll<R>([&](auto r) TREEFIELD_INLINE { least[r] = tolerance * u[i + r][i + r]; });
  // Even and odd rows are summed apart, since so small a tile cannot hide the latency of one sum.
  constexpr int V = (R + kLanes - 1) / kLanes;
  const Strip<V, R % kLanes == 0> strip{Partial((R - 1) % kLanes + 1)};
  Tile<R, V> even{}, odd{};
  const auto add = [&](Tile<R, V>& tile, const Real* row) TREEFIELD_INLINE {
    tile.each([&](int r, int v, Vec& entry) TREEFIELD_INLINE { entry += row[r] * strip.get(row, v); });
  };
  for (int k = 1; k < i; k += 2) add(even, u[k - 1] + i), add(odd, u[k] + i);
  if (i % 2) add(even, u[i - 1] + i);
  Real above[R][V * kLanes];
  even.each([&](int r, int v, Vec& entry)
                TREEFIELD_INLINE { store(above[r] + v * kLanes, entry + odd.at[r][v]); });
  const auto upper = [&](auto body) TREEFIELD_INLINE {
    unroll<R>([&](auto r) TREEFIELD_INLINE {
      unroll<R - r>([&](auto right) TREEFIELD_INLINE { body(r, r + right); });
    });
  };
  upper([&](int r, int c) TREEFIELD_INLINE { g[r][c] = u[i + r][i + c] - above[r][c]; });
  unroll<R>([&](auto k) TREEFIELD_INLINE {
    inverse[k] = g[k][k] > least[k] && g[k][k] > kLeastPivot ? 1 / g[k][k] : 0;
    upper([&](int r, int c) TREEFIELD_INLINE {
      if (r > k) g[r][c] -= g[k][r] * inverse[k] * g[k][c];
    });
  });
  unroll<R>([&](auto r)
                TREEFIELD_INLINE { factor.reciprocal[i + r] = inverse[r] = square_root(inverse[r]); });
  upper([&](int r, int c) TREEFIELD_INLINE { u[i + r][i + c] = g[r][c] * inverse[r]; });
}

void cholesky(Upper g, Real tolerance) {
  std::fill_n(g.reciprocal, g.unit, 1.0);
  for_bands(g.upper.rows - g.unit, [&](int band, auto rows) {
    const int i = g.unit + band;
    factor_diagonal<rows>(g, i, tolerance);
    for_strips(i + rows, g.upper.rows, [&](int j, auto strip) TREEFIELD_INLINE {
      solve_tile<rows>(g, i, g.upper.data + j, g.upper.stride, strip);
    });
  });
}

// K rows of x = x U⁻¹, a vector of columns at a time.
template <int K>
void solve_row_group(Upper factor, Real* x, std::ptrdiff_t stride) {
  const ConstMatrix<Real> u = factor.upper;
  const Real* reciprocal = factor.reciprocal;
  Bits lane;
  unroll<kLanes>([&](auto l) TREEFIELD_INLINE { lane[l()] = l; });
  for_vectors(u.rows, [&](int i, auto strip) TREEFIELD_INLINE {
    const int count = std::min(kLanes, u.rows - i);
    Vec left[K], solved[K][kLanes] = {};
    unroll<K>([&](auto k) TREEFIELD_INLINE { left[k] = strip.get(x + k * stride + i, 0); });
    unroll<kLanes>([&](auto r) TREEFIELD_INLINE {
      if (r >= count) return;
      const Vec right = lane > r() ? strip.get(u[i + r] + i, 0) : Vec{};
      unroll<K>([&](auto k) TREEFIELD_INLINE {
        solved[k][r] = broadcast(left[k][r()]) * reciprocal[i + r];
        left[k] -= solved[k][r] * right;
      });
    });
    const Vec scale = strip.get(reciprocal + i, 0);
    unroll<K>([&](auto k) TREEFIELD_INLINE { strip.put(x + k * stride + i, 0, left[k] * scale); });

    const int next = std::max(i + kLanes, factor.unit / kLanes * kLanes);
    for_vectors(u.rows - next, [&](int j, auto rest) TREEFIELD_INLINE {
      Vec even[K], odd[K] = {};
      unroll<K>([&](auto k) TREEFIELD_INLINE { even[k] = rest.get(x + k * stride + next + j, 0); });
      unroll<kLanes>([&](auto r) TREEFIELD_INLINE {
        const Vec row = rest.get(u[i + r] + next + j, 0);
        unroll<K>([&](auto k) TREEFIELD_INLINE { (r % 2 ? odd : even)[k] -= solved[k][r] * row; });
      });
      unroll<K>([&](auto k) TREEFIELD_INLINE { rest.put(x + k * stride + next + j, 0, even[k] + odd[k]); });
    });
  });
}

void solve_rows(Upper u, Out x) {
  int k = 0;
  for (; k + 2 <= x.rows; k += 2) solve_row_group<2>(u, x[k], x.stride);
  if (k < x.rows) solve_row_group<1>(u, x[k], x.stride);
}

void solve_rows_transposed(Upper factor, Out x) {
  const ConstMatrix<Real> u = factor.upper;
  for_bands(u.rows, [&](int done, auto band) {
    const int next = u.rows - done, i = next - band;
    product_nt(x.col_range(i, band), Update::subtract, x.col_range(next, done), u.block(i, next, band, done));
    for (int k = 0; k < x.rows; ++k) {
      Real* row = x[k] + i;
      unroll<band>([&](auto step) TREEFIELD_INLINE {
        const int last = band - 1, r = last - step;
        Real value = row[r];
        unroll<step>([&](auto c) TREEFIELD_INLINE { value -= u[i + r][i + last - c] * row[last - c]; });
        row[r] = value * factor.reciprocal[i + r];
      });
    }
  });
}

}  // namespace
}  // namespace treefield::TREEFIELD_DENSE
