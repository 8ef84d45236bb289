#include "realize/interface.hpp"

#include <array>
#include <cmath>
#include <numbers>
#include <stdexcept>

#include "dense/kernels.hpp"
#include "dense/orthogonal.hpp"

namespace treefield::realize {
namespace {

using Cell = std::array<int, 2>;

constexpr Cell kChildren[] = {{0, 0}, {0, 1}, {1, 0}, {1, 1}};
// A half turn takes cell c to 1 − c, and these to the other halves of the children and of the ring.
constexpr Cell kUpperChildren[] = {{0, 0}, {0, 1}};
constexpr Cell kUpperRing[] = {{-1, -1}, {-1, 0}, {-1, 1}, {-1, 2}, {0, -1}, {0, 2}};
constexpr Cell kTouching[] = {{0, 1}, {1, -1}, {1, 0}, {1, 1}};

constexpr double kRounding = 1e-13;  // relative to the largest variance of a level
constexpr double kRidge = 1e-9;
// An isotropic covariance ties pairs of directions, and rounding would choose between them. Treating the
// children this unequally makes the choice the same for every scale of the data.
constexpr double kUnequal = 1e-3;

// The covariance of four siblings' interfaces with those of the siblings under a parent at this offset.
void assemble(const Table& table, Cell offset, MatrixView result) {
  const int r = table.rank;
  for (int a = 0; a < 4; ++a) {
    for (int b = 0; b < 4; ++b) {
      const auto apart = [&](int axis) { return kChildren[b][axis] + 2 * offset[axis] - kChildren[a][axis]; };
      kernels().copy(result.block(a * r, b * r, r, r), table.at(apart(0), apart(1)));
    }
  }
}

// A half turn leaves the covariance unchanged, so the combinations that it keeps and those that it negates
// are two separate problems of half the size.
class Parity {
 public:
  Parity(const Table& table, const Turn& turn, double sign, double noise, Arena& kept, Arena& work)
      : table_(table), turn_(turn), sign_(sign), own_(kept.matrix(2 * table.rank, 2 * table.rank)) {
    const Kernels& dense = kernels();
    const int r = table.rank, n = 2 * r;
    work.clear();
    const MatrixView cross = work.matrix(6 * r, n), explained = work.matrix(n, n),
                     whitened = work.matrix(n, n);
    fold(kUpperChildren, kUpperChildren, own_);
    fold(kUpperRing, kUpperChildren, cross);
    double largest = 0;
    for (int i = 0; i < n; ++i) largest = std::max(largest, own_[i][i]);
    const double ridge = kRidge * std::sqrt(largest);

    const auto ring = [&](MatrixView matrix) { fold(kUpperRing, kUpperRing, matrix, true); };
    dense.solve_columns(factor(6 * r, ring, ridge + noise, work), cross);
    dense.product_symmetric(explained, Update::set, cross, cross);
    dense.mirror(explained);
    const auto total = [&](MatrixView matrix) {
      dense.copy(matrix, own_);
      for (int i = 0; i < r; ++i) {
        for (int j = i; j < r; ++j) matrix[i][j] += kUnequal * (own_[i][j] - explained[i][j]);
      }
    };
    whitening_ = factor(n, total, ridge + noise / 10, kept);
    dense.solve_columns(whitening_, explained);
    dense.transpose(whitened, explained);
    dense.solve_columns(whitening_, whitened);
    canonical_ = TREEFIELD_SELECT(symmetric_eigen)(whitened, kept);
  }

  // The square of a canonical correlation, the largest first.
  double strength(int index) const { return canonical_.values[index]; }

  // Writes uncorrelated combinations that span the strongest, and their variances. These rise, which makes
  // the pivots of a parent's measurements a fair test of its conditioning.
  void write(MatrixView basis, double* variances, Arena& work) const {
    const Kernels& dense = kernels();
    const int count = basis.rows, r = table_.rank, n = 2 * r;
    work.clear();
    const MatrixView weights = work.copy(canonical_.vectors.row_range(0, count)),
                     columns = work.matrix(n, count), covariance = work.matrix(count, count);
    dense.solve_rows_transposed(whitening_, weights);
    dense.transpose(columns, weights);
    const MatrixView span = TREEFIELD_SELECT(orthonormalize)(columns, work).basis;
    dense.product(columns, Update::set, own_, span);
    dense.product_symmetric(covariance, Update::set, span, columns);
    const Eigen axes = TREEFIELD_SELECT(symmetric_eigen)(covariance, work);
    dense.transpose(weights, span);
    const ConstMatrixView rising{axes.vectors[std::max(count - 1, 0)], count, count, -axes.vectors.stride};
    dense.product(basis.col_range(0, n), Update::set, rising, weights);
    for (int k = 0; k < count; ++k) {
      double* row = basis[k];
      for (int j = 0; j < n; ++j) row[j] /= std::numbers::sqrt2;
      for (int c = 0; c < 2; ++c) {
        for (int j = 0; j < r; ++j)
          row[(3 - c) * r + j] = sign_ * turn_.signs[j] * row[c * r + turn_.places[j]];
      }
      variances[k] = std::max(axes.values[count - 1 - k], 0.0);
    }
  }

 private:
  // The covariance of some cells' interfaces with those of others, to which are added their turned opposites.
  void fold(std::span<const Cell> first, std::span<const Cell> second, MatrixView result,
            bool upper = false) const {
    const int r = table_.rank;
    for (int a = 0; a < std::ssize(first); ++a) {
      for (int b = upper ? a : 0; b < std::ssize(second); ++b) {
        const auto [y, x] = first[a];
        const ConstMatrixView plain = table_.at(second[b][0] - y, second[b][1] - x),
                              opposite = table_.at(1 - second[b][0] - y, 1 - second[b][1] - x);
        for (int i = 0; i < r; ++i) {
          double* to = result[a * r + i] + b * r;
          for (int j = 0; j < r; ++j)
            to[j] = plain[i][j] + sign_ * turn_.signs[j] * opposite[i][turn_.places[j]];
        }
      }
    }
  }

  // The factor of what `write` gives, plus the ridge. Errors in the matrix may raise the ridge.
  template <typename Write>
  static Triangle factor(int n, Write&& write, double ridge, Arena& arena) {
    const Triangle triangle{arena.matrix(n, n), arena.array<double>(n)};
    for (; ridge > 0 && std::isfinite(ridge); ridge *= 30) {
      write(triangle.upper);
      for (int i = 0; i < n; ++i) triangle.upper[i][i] += ridge;
      if (factor_whole(triangle)) return triangle;
    }
    throw std::invalid_argument("the covariance has values that are not finite");
  }

  const Table& table_;
  const Turn& turn_;
  double sign_;
  MatrixView own_;
  Triangle whitening_;
  Eigen canonical_;
};

// Adds to each interface the little noise that keeps four siblings' covariance positive definite.
void add_nugget(const Table& table, MatrixView siblings, Arena& work) {
  const MatrixView own = table.at(0, 0);
  double least = 0;
  for (int i = 0; i < own.rows; ++i) least = std::max(least, kRounding * own[i][i]);
  assemble(table, {0, 0}, siblings);
  if (!factor_whole({work.copy(siblings), work.array<double>(siblings.rows)}))
    least -= 2 * std::min(TREEFIELD_SELECT(symmetric_eigen)(siblings, work).values[siblings.rows - 1], 0.0);
  for (int i = 0; i < own.rows; ++i) own[i][i] += least;
  for (int i = 0; i < siblings.rows; ++i) siblings[i][i] += least;
}

}  // namespace

int next_interface(const Table& children, const Turn& turn, double noise, MatrixView basis,
                   const Table& table, MatrixView siblings) {
  const Kernels& dense = kernels();
  const int rank = basis.rows, n = basis.cols;
  Arena kept, work;
  const Parity even(children, turn, 1, noise, kept, work), odd(children, turn, -1, noise, kept, work);
  int evens = 0;
  for (int k = 0; k < rank; ++k)
    evens += k - evens == n / 2 || (evens < n / 2 && even.strength(evens) >= odd.strength(k - evens));
  double* variances = kept.array<double>(rank);
  even.write(basis.row_range(0, evens), variances, work);
  odd.write(basis.row_range(evens, rank - evens), variances + evens, work);

  std::fill_n(table.data, std::ptrdiff_t{kTableSide * kTableSide} * rank * rank, 0.0);
  for (int i = 0; i < rank; ++i) table.at(0, 0)[i][i] = variances[i];
  work.clear();
  const MatrixView between = work.matrix(n, n), half = work.matrix(rank, n), columns = work.matrix(n, rank);
  dense.transpose(columns, basis);
  for (const auto& [down, across] : kTouching) {
    assemble(children, {down, across}, between);
    dense.product(half, Update::set, basis, between);
    dense.product(table.at(down, across), Update::set, half, columns);
    dense.transpose(table.at(-down, -across), table.at(down, across));
  }
  work.clear();
  add_nugget(table, siblings, work);
  return evens;
}

}  // namespace treefield::realize
