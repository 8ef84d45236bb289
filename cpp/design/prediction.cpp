#include "design/prediction.hpp"

#include "dense/kernels.hpp"
#include "simd/math.hpp"

namespace treefield::TREEFIELD_ISA {

namespace {

constexpr int kBand = 8;  // rows of the whitener in one product

// The square root. With AVX-512, refining an estimate is several times faster than the divider.
Vec root(Vec square) {
#if defined(__AVX512F__)
  square = min(max(square, broadcast(1e-200)), broadcast(1e200));
  const Vec estimate = _mm512_maskz_rsqrt14_pd(0xff, square);
  Vec x = square * estimate, half = 0.5 * estimate;
  const Vec miss = 0.5 - x * half;
  x += x * miss;
  half += half * miss;
  return x + half * (square - x * x);
#else
  return sqrt(square);
#endif
}

template <Shape S>
Vec correlation(Vec square) {
  if constexpr (S == Shape::gaussian) return exp(-0.5 * square);
  const Vec x = root(square);
  if constexpr (S == Shape::spherical) return x < 1 ? (1 - x) * (1 - x) * (1 + 0.5 * x) : Vec{};
  if constexpr (S == Shape::exponential) return exp(-x);
  const Vec factor = S == Shape::matern32 ? 1 + x : 1 + x * (1 + x * (1.0 / 3));
  return x < 700 ? factor * exp(-x) : Vec{};
}

template <Shape S>
void add_term(MatrixView covariances, ConstMatrixView squares, const CovarianceTerm& term) {
  for (int row = 0; row < squares.rows; ++row) {
    for (int col = 0; col < kTargetsAtOnce; col += kLanes) {
      const Vec value = correlation<S>(load(squares[row] + col) * term.rate * term.rate);
      // Products of the far tail would be subnormal, and slow.
      store(covariances[row] + col,
            load(covariances[row] + col) + term.variance * (value > 1e-50 ? value : Vec{}));
    }
  }
}

void squared_distances(MatrixView squares, ConstMatrixView stations, ConstMatrixView coordinates) {
  for (int row = 0; row < stations.rows; ++row) {
    Vec sums[kTargetsAtOnce / kLanes] = {};
    for (int axis = 0; axis < stations.cols; ++axis) {
      for (int v = 0; v < kTargetsAtOnce / kLanes; ++v) {
        const Vec lag = load(coordinates[axis] + v * kLanes) - stations[row][axis];
        sums[v] += lag * lag;
      }
    }
    for (int v = 0; v < kTargetsAtOnce / kLanes; ++v) store(squares[row] + v * kLanes, sums[v]);
  }
}

}  // namespace

void explain_targets(const KrigingFactors& factors, ConstMatrixView targets, MatrixView scratch,
                     double* squares, MatrixView products) {
  const int n = factors.stations.rows, m = targets.rows;
  const MatrixView covariances = scratch.row_range(0, n), work = scratch.row_range(n, n);
  const MatrixView coordinates = scratch.row_range(2 * n, targets.cols);
  for (int axis = 0; axis < targets.cols; ++axis) {
    for (int col = 0; col < kTargetsAtOnce; ++col) coordinates[axis][col] = targets[col < m ? col : 0][axis];
  }
  squared_distances(work, factors.stations, coordinates);
  kKernels.fill(covariances, 0.0);
  for (const CovarianceTerm& term : factors.terms) {
    switch (term.shape) {
      case Shape::exponential:
        add_term<Shape::exponential>(covariances, work, term);
        break;
      case Shape::matern32:
        add_term<Shape::matern32>(covariances, work, term);
        break;
      case Shape::matern52:
        add_term<Shape::matern52>(covariances, work, term);
        break;
      case Shape::gaussian:
        add_term<Shape::gaussian>(covariances, work, term);
        break;
      case Shape::spherical:
        add_term<Shape::spherical>(covariances, work, term);
        break;
    }
  }

  for (int row = 0; row < n; row += kBand) {
    const int rows = n - row < kBand ? n - row : kBand;
    kKernels.product(work.row_range(row, rows), Update::set, factors.whitener.block(row, 0, rows, row + rows),
                     covariances.row_range(0, row + rows));
  }
  const ConstMatrixView whitened = work.col_range(0, m);
  for (int col = 0; col < m; ++col) squares[col] = 0.0;
  kKernels.subtract_column_dots(squares, whitened, whitened);
  kKernels.product(products, Update::set, factors.vectors, whitened);
}

}  // namespace treefield::TREEFIELD_ISA
