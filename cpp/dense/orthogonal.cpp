// Golub and Van Loan, "Matrix Computations", sections 5.2 and 8.3.
#include "dense/orthogonal.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "dense/kernels.hpp"

namespace treefield::TREEFIELD_ISA {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kLeastSquare = 1e-280;  // below which a sum of squares has lost digits
constexpr int kMostSteps = 30;           // for each eigenvalue; under two are usual

// Turns x into the v whose reflection I − v vᵀ leaves only x's first entry, and returns that entry.
double make_reflection(double* x, int length) {
  double tail = 0;
  kKernels.product_nt({&tail, 1, 1}, Update::set, {x + 1, 1, length - 1}, {x + 1, 1, length - 1});
  const double first = x[0], kept = -std::copysign(std::sqrt(first * first + tail), first);
  const double scale = tail > kLeastSquare ? 1 / std::sqrt(kept * (kept - first)) : 0;
  x[0] -= kept;
  for (int i = 0; i < length; ++i) x[i] *= scale;
  return tail > kLeastSquare ? kept : first;
}

void reflect(const double* v, MatrixView matrix, double* room) {
  kKernels.row_product(room, v, matrix, nullptr);
  kKernels.product_tn(matrix, Update::subtract, {v, 1, matrix.rows}, {room, 1, matrix.cols});
}

// The first columns of the reflections' product. Reflection k stands in row k, from column k + skip on.
MatrixView accumulate(ConstMatrixView reflections, int skip, int columns, Arena& arena) {
  const int n = reflections.cols;
  const MatrixView result = arena.matrix(n, columns);
  double* room = arena.array<double>(columns);
  kKernels.fill(result, 0);
  for (int i = 0; i < columns; ++i) result[i][i] = 1;
  for (int k = columns - 1; k >= skip; --k)
    reflect(reflections[k - skip] + k, result.block(k, k, n - k, columns - k), room);
  return result;
}

// Leaves the reflections in the rows of the matrix.
void tridiagonalize(MatrixView a, double* diagonal, double* beside, Arena& arena) {
  const int n = a.rows;
  const MatrixView vwv = arena.matrix(3, n);
  for (int k = 0; k < n; ++k) {
    const int rest = n - k - 1;
    diagonal[k] = a[k][k];
    if (rest == 0) break;
    double *v = a[k] + k + 1, *w = vwv[1];
    beside[k] = make_reflection(v, rest);
    const MatrixView trailing = a.block(k + 1, k + 1, rest, rest);
    const double half = kKernels.row_product(w, v, trailing, w) / 2;
    for (int i = 0; i < rest; ++i) w[i] -= half * v[i], vwv[0][i] = vwv[2][i] = v[i];
    kKernels.product_tn(trailing, Update::subtract, vwv.block(0, 0, 2, rest), vwv.block(1, 0, 2, rest));
  }
}

// One implicit QR step with Wilkinson's shift, on the rows from `first` to `last`.
void chase(double* d, double* e, int first, int last, MatrixView vectors) {
  const double gap = (d[last - 1] - d[last]) / 2, square = e[last - 1] * e[last - 1];
  const double shift = d[last] - square / (gap + std::copysign(std::sqrt(gap * gap + square), gap));
  double x = d[first] - shift, z = e[first];
  for (int k = first; k < last; ++k) {
    const double sum = x * x + z * z, length = sum > kLeastSquare ? std::sqrt(sum) : std::hypot(x, z);
    const double c = length > 0 ? x / length : 1, s = length > 0 ? z / length : 0;
    if (k > first) e[k - 1] = length;
    const double turned = s * (d[k + 1] - d[k]) + 2 * c * e[k];
    d[k] += s * turned, d[k + 1] -= s * turned;
    x = e[k] = c * turned - e[k];
    if (k + 1 < last) z = s * e[k + 1], e[k + 1] *= c;
    double* __restrict upper = vectors[k], * __restrict lower = vectors[k + 1];
    for (int j = 0; j < vectors.cols; ++j) {
      const double a = upper[j], b = lower[j];
      upper[j] = c * a + s * b, lower[j] = c * b - s * a;
    }
  }
}

}  // namespace

Eigen symmetric_eigen(ConstMatrixView matrix, Arena& arena) {
  const int n = matrix.rows;
  const MatrixView a = arena.matrix(n, n), vectors = arena.matrix(n, n);
  double size = std::numeric_limits<double>::min();
  for (int i = 0; i < n; ++i) {
    for (int j = i; j < n; ++j) size = std::max(size, std::abs(matrix[i][j]));
  }
  for (int i = 0; i < n; ++i) {
    for (int j = i; j < n; ++j) a[i][j] = matrix[i][j] / size;
  }
  kKernels.mirror(a);
  double *d = arena.array<double>(n), *e = arena.array<double>(n);
  tridiagonalize(a, d, e, arena);
  kKernels.transpose(vectors, accumulate(a, 1, n, arena));
  for (int last = n - 1, steps = 0; last > 0;) {
    int first = last;
    while (first > 0 &&
           !(std::abs(e[first - 1]) <= kEpsilon * (std::abs(d[first]) + std::abs(d[first - 1]) + 0.01)))
      --first;
    if (first == last) {
      --last;
    } else if (++steps > kMostSteps * n) {
      throw std::invalid_argument("the covariance has values that are not finite");
    } else {
      chase(d, e, first, last, vectors);
    }
  }
  int* order = arena.array<int>(n);
  std::iota(order, order + n, 0);
  std::stable_sort(order, order + n, [&](int i, int j) { return d[i] > d[j]; });
  kKernels.pick_rows(a, vectors, order);
  for (int i = 0; i < n; ++i) e[i] = size * d[order[i]];
  return {e, a};
}

Orthonormal orthonormalize(ConstMatrixView matrix, Arena& arena) {
  const int n = matrix.rows, r = matrix.cols;
  const MatrixView a = arena.copy(matrix), reflections = arena.matrix(r, n);
  double* room = arena.array<double>(r);
  for (int k = 0; k < r; ++k) {
    double* v = reflections[k] + k;
    for (int i = k; i < n; ++i) v[i - k] = std::exchange(a[i][k], 0);
    a[k][k] = make_reflection(v, n - k);
    reflect(v, a.block(k, k + 1, n - k, r - k - 1), room);
  }
  return {accumulate(reflections, 0, r, arena), a.row_range(0, r)};
}

}  // namespace treefield::TREEFIELD_ISA
