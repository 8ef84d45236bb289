#include "dense/kernels.hpp"

#include <limits>

#include "dense/tile.hpp"

namespace treefield::TREEFIELD_DENSE {
namespace {

using Out = BasicKernels<Real>::Out;
using In = BasicKernels<Real>::In;
using Upper = BasicKernels<Real>::Upper;

constexpr Real kEpsilon = std::numeric_limits<Real>::epsilon();
constexpr Real kLeastPivot = std::numeric_limits<Real>::min() * 1e8;  // whose reciprocal has room to grow

inline Real square_root(Real value) {
  return sizeof(Real) == 4 ? __builtin_sqrtf(value) : __builtin_sqrt(value);
}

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

// One tile of c = A B or c = Aᵀ B.
template <int R, bool Transposed, typename Columns>
void product_tile(Real* c, std::ptrdiff_t c_stride, Update update, const Real* a, std::ptrdiff_t a_stride,
                  const Real* b, std::ptrdiff_t b_stride, int depth, Columns strip) {
  Tile<R, Columns::kVectors> tile;
  tile.multiply(a, Transposed ? 1 : a_stride, Transposed ? a_stride : 1, b, b_stride, depth, strip);
  if (update != Update::set) {
    const Real sign = update == Update::add ? 1 : -1;
    tile.each([&](int r, int v, Vec& entry)
                  TREEFIELD_INLINE { entry = strip.get(c + r * c_stride, v) + sign * entry; });
  }
  tile.each([&](int r, int v, Vec& entry) TREEFIELD_INLINE { strip.put(c + r * c_stride, v, entry); });
}

// For two rows, which are too few for the usual tiles. Even and odd k are summed apart.
void product_of_pair(Out to, Update update, In left, In right) {
  const Matrix<Real> c = to;
  const ConstMatrix<Real> a = left, b = right;
  const Real sign = update == Update::subtract ? -1 : 1;
  const auto finish = [&](int j, auto strip, auto& tile) TREEFIELD_INLINE {
    tile.each([&](int r, int v, Vec& entry) TREEFIELD_INLINE {
      strip.put(c[r] + j, v, update == Update::set ? entry : strip.get(c[r] + j, v) + sign * entry);
    });
  };
  int first = 0;
  for (; first + 4 * kLanes <= c.cols; first += 4 * kLanes) {
    const Strip<4, true> strip{Partial(kLanes)};
    Tile<2, 4> tile;
    tile.multiply(a.data, a.stride, 1, b.data + first, b.stride, b.rows, strip);
    finish(first, strip, tile);
  }
  for_strips(first, c.cols, [&](int j, auto strip) TREEFIELD_INLINE {
    Tile<2, strip.kVectors> even{}, odd{};
    const auto add = [&](auto& tile, int k) TREEFIELD_INLINE {
      unroll<strip.kVectors>([&](auto v) TREEFIELD_INLINE {
        const Vec row = in_register(strip.get(b[k] + j, v));
        tile.at[0][v] += a[0][k] * row, tile.at[1][v] += a[1][k] * row;
      });
    };
    for (int k = 1; k < b.rows; k += 2) add(even, k - 1), add(odd, k);
    if (b.rows % 2) add(even, b.rows - 1);
    even.each([&](int r, int v, Vec& entry) TREEFIELD_INLINE { entry += odd.at[r][v]; });
    finish(j, strip, even);
  });
}

void product(Out c, Update update, In a, In b) {
  if (c.rows == 2) return product_of_pair(c, update, a, b);
  for_strips(0, c.cols, [&](int j, auto strip) {
    for_bands<kRowsFor<decltype(strip)>>(c.rows, [&](int i, auto rows) TREEFIELD_INLINE {
      product_tile<rows, false>(c[i] + j, c.stride, update, a[i], a.stride, b.data + j, b.stride, b.rows,
                                strip);
    });
  });
}

// Sums over k below depth of a[k * step] times row k of B, in several chains so that the units stay busy.
template <typename Columns>
TREEFIELD_INLINE inline Tile<1, Columns::kVectors> combine_rows(const Real* a, std::ptrdiff_t step,
                                                                const Real* b, std::ptrdiff_t stride,
                                                                int depth, Columns strip) {
  constexpr int V = Columns::kVectors, kChains = 4;
  Tile<kChains, V> parts{};
  const auto add = [&](int chain) TREEFIELD_INLINE {
    unroll<V>([&](auto v) TREEFIELD_INLINE { parts.at[chain][v] += *a * strip.get(b, v); });
    a += step, b += stride;
  };
  for (; depth >= kChains; depth -= kChains) unroll<kChains>(add);
  for (; depth > 0; --depth) add(0);
  Tile<1, V> total;
  total.each([&](int, int v, Vec& entry) TREEFIELD_INLINE {
    entry = (parts.at[0][v] + parts.at[1][v]) + (parts.at[2][v] + parts.at[3][v]);
  });
  return total;
}

Real row_product(Real* c, const Real* a, In matrix, const Real* also) {
  const ConstMatrix<Real> b = matrix;
  for_strips(0, b.cols, [&](int j, auto strip) TREEFIELD_INLINE {
    combine_rows(a, 1, b.data + j, b.stride, b.rows, strip)
        .each([&](int, int v, Vec& entry) TREEFIELD_INLINE { strip.put(c + j, v, entry); });
  });
  if (also == nullptr) return 0;
  Vec dot{};
  for_vectors(b.rows, [&](int k, auto strip)
                          TREEFIELD_INLINE { dot += strip.get(a + k, 0) * strip.get(also + k, 0); });
  return sum(dot);
}

void product_tn(Out c, Update update, In a, In b) {
  for_strips(0, c.cols, [&](int j, auto strip) {
    for_bands<kRowsFor<decltype(strip)>>(c.rows, [&](int i, auto rows) TREEFIELD_INLINE {
      product_tile<rows, true>(c[i] + j, c.stride, update, a.data + i, a.stride, b.data + j, b.stride, b.rows,
                               strip);
    });
  });
}

void product_upper(Out c, In a, In b) {
  for_strips(0, c.cols, [&](int j, auto strip) {
    for_bands(c.rows, [&](int i, auto rows) TREEFIELD_INLINE {
      product_tile<rows, false>(c[i] + j, c.stride, Update::set, a[i] + i, a.stride, b[i] + j, b.stride,
                                b.rows - i, strip);
    });
  });
}

void product_lower(Out c, In a, In b) {
  for_strips(0, c.cols, [&](int j, auto strip) {
    for_bands<kRowsFor<decltype(strip)>>(c.rows, [&](int i, auto rows) TREEFIELD_INLINE {
      product_tile<rows, false>(c[i] + j, c.stride, Update::set, a[i] + j, a.stride, b[j] + j, b.stride,
                                b.rows - j, strip);
    });
  });
}

void product_symmetric(Out c, Update update, In a, In b) {
  for_bands(c.rows, [&](int i, auto rows) {
    const int whole = c.cols - (c.cols - i + kLanes - 1) / kLanes * kLanes;  // whence no vector is cut short
    for_strips(whole >= 0 ? whole : i, c.cols, [&](int j, auto strip) TREEFIELD_INLINE {
      product_tile<rows, true>(c[i] + j, c.stride, update, a.data + i, a.stride, b.data + j, b.stride, b.rows,
                               strip);
    });
  });
}

// The sums of four vectors, which are overwritten.
TREEFIELD_INLINE inline void sum_four(Vec* dot, Real* sums) {
  if constexpr (kLanes < 4) {
    unroll<4>([&](auto r) TREEFIELD_INLINE { sums[r] = sum(dot[r]); });
  } else {
    constexpr auto lanes = std::make_integer_sequence<int, kLanes>{};
    exchange_lanes<1>(dot[0], dot[1], lanes), exchange_lanes<1>(dot[2], dot[3], lanes);
    Vec low = dot[0] + dot[1], high = dot[2] + dot[3];
    exchange_lanes<2>(low, high, lanes);
    low += high;
    using Four = Real __attribute__((vector_size(4 * sizeof(Real))));
    Four parts[std::max(kLanes / 4, 1)];
    std::memcpy(parts, &low, sizeof low);
    for (int part = 1; part < kLanes / 4; ++part) parts[0] += parts[part];
    std::memcpy(sums, parts, sizeof(Four));
  }
}

// K rows of c = A Bᵀ.
template <int K>
void dot_rows(Matrix<Real> c, Update update, ConstMatrix<Real> a, ConstMatrix<Real> b) {
  const Real sign = update == Update::subtract ? -1 : 1;
  for_bands<4>(c.cols, [&](int j, auto band) TREEFIELD_INLINE {
    Vec dot[K][4] = {};
    for_vectors(a.cols, [&](int k, auto strip) TREEFIELD_INLINE {
      unroll<band>([&](auto r) TREEFIELD_INLINE {
        const Vec row = strip.get(b[j + r] + k, 0);
        unroll<K>([&](auto i) TREEFIELD_INLINE { dot[i][r] += strip.get(a[i] + k, 0) * row; });
      });
    });
    unroll<K>([&](auto i) TREEFIELD_INLINE {
      Real sums[4], values[band()] = {};
      sum_four(dot[i], sums);
      if (update != Update::set) std::memcpy(values, c[i] + j, sizeof values);
      unroll<band>([&](auto r) TREEFIELD_INLINE { values[r] += sign * sums[r]; });
      std::memcpy(c[i] + j, values, sizeof values);
    });
  });
}

void product_nt(Out c, Update update, In a, In b) {
  int i = 0;
  for (; i + 2 <= c.rows; i += 2) dot_rows<2>(c.row_range(i, 2), update, a.row_range(i, 2), b);
  if (i < c.rows) dot_rows<1>(c.row_range(i, 1), update, a.row_range(i, 1), b);
}

void subtract_column_dots(Real* c, In a, In b) {
  for_strips(0, a.cols, [&](int j, auto strip) TREEFIELD_INLINE {
    Vec dot[strip.kVectors] = {};
    for (int i = 0; i < a.rows; ++i) {
      unroll<strip.kVectors>(
          [&](auto v) TREEFIELD_INLINE { dot[v] += strip.get(a[i] + j, v) * strip.get(b[i] + j, v); });
    }
    unroll<strip.kVectors>([&](auto v)
                               TREEFIELD_INLINE { strip.put(c + j, v, strip.get(c + j, v) - dot[v]); });
  });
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

const BasicKernels<Real> kKernels = {fill,
                                     copy,
                                     transpose,
                                     pick_rows,
                                     pick_columns,
                                     pick_symmetric,
                                     row_product,
                                     product,
                                     product_tn,
                                     product_nt,
                                     product_upper,
                                     product_lower,
                                     product_symmetric,
                                     mirror,
                                     subtract_column_dots,
                                     cholesky,
                                     pivoted_cholesky,
                                     invert,
                                     solve_columns,
                                     solve_rows,
                                     solve_rows_transposed};

}  // namespace treefield::TREEFIELD_DENSE
