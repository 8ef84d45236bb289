// The kernels that multiply. Only kernels.cpp includes this.
#pragma once

#include "dense/moves.hpp"

namespace treefield::TREEFIELD_DENSE {
namespace {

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

}  // namespace
}  // namespace treefield::TREEFIELD_DENSE
