#include "realize/forms.hpp"

#include <cmath>

#include "dense/kernels.hpp"
#include "dense/orthogonal.hpp"

namespace treefield::realize {
namespace {

// Of a summary given the rest of the image, over that without it. Beyond this, rounding would show in wide
// gaps.
constexpr double kMostPrecision = 1e9;
constexpr double kLeastPrecision = 1e-6;  // a summary that matters less is scaled as if it mattered this much

// The matrix times each child's quarter of the rows. In place.
void transform_rows(ConstMatrixView matrix, MatrixView children, Arena& work) {
  const MatrixView part = work.matrix(matrix.rows, children.cols);
  for (int first = 0; first < children.rows; first += matrix.rows) {
    kernels().product(part, Update::set, matrix, children.row_range(first, matrix.rows));
    kernels().copy(children.row_range(first, matrix.rows), part);
  }
}

// The same on both sides of a symmetric matrix, of which only the children's blocks on and above the diagonal
// are read and written.
void transform_both(ConstMatrixView matrix, MatrixView symmetric, Arena& work) {
  const Kernels& dense = kernels();
  const int r = matrix.rows;
  const MatrixView transposed = work.matrix(r, r), half = work.matrix(r, r);
  dense.transpose(transposed, matrix);
  for (int i = 0; i < symmetric.rows; i += r) {
    for (int j = i; j < symmetric.rows; j += r) {
      dense.product(half, Update::set, matrix, symmetric.block(i, j, r, r));
      dense.product(symmetric.block(i, j, r, r), Update::set, half, transposed);
    }
  }
}

// Each summary is what a node's pixels say of its interface, with unit covariance.
bool with_white_summaries(std::span<const NodePrior> levels, double noise, std::span<const Form> forms,
                          double* least_pivots) {
  const Kernels& dense = kernels();
  Arena kept, work;
  ConstMatrixView measure;
  for (std::size_t level = 0; level < levels.size(); ++level) {
    const auto& [precision, summary] = forms[level];
    const int n = summary.rows;
    work.clear();
    const Triangle whitening{work.copy(levels[level].covariance), work.array<double>(n)};
    const MatrixView loading = work.copy(levels[level].loading), inverse = work.matrix(n, n);
    if (level > 0) {
      transform_both(measure, whitening.upper, work);
      transform_rows(measure, loading, work);
      for (int first = 0; first < n; first += n / 4)
        dense.fill(whitening.upper.block(first, first, n / 4, n / 4), 0);
    }
    for (int i = 0; i < n; ++i) whitening.upper[i][i] += level > 0 ? 1 : noise;
    if (!factor_whole(whitening)) return false;
    least_pivots[level] = least_pivot(whitening);
    dense.invert(inverse, whitening);
    dense.solve_columns(whitening, loading);
    const auto [basis, triangle] = TREEFIELD_SELECT(orthonormalize)(loading, work);
    measure = kept.copy(triangle);
    // The inverse is zero above its diagonal.
    for (int first = 0; first < n; first += n / 4) {
      const ConstMatrixView rest = inverse.row_range(first, n - first), own = rest.col_range(first, n / 4);
      dense.product_tn(precision.block(0, first, first + n / 4, n / 4), Update::set,
                       rest.col_range(0, first + n / 4), own);
      dense.product_tn(summary.row_range(first, n / 4), Update::set, own, basis.row_range(first, n - first));
    }
    // The children have already counted their summaries, as if those were independent.
    for (int i = 0; i < n && level > 0; ++i) precision[i][i] -= 1;
  }
  return true;
}

// To summaries on which the rest of the image has unit precision, on average over a node's four places.
bool rescale(std::span<const Form> forms) {
  const Kernels& dense = kernels();
  Arena kept, work;
  ConstMatrixView scaling;
  double* outside = nullptr;
  for (std::size_t level = forms.size(); level-- > 0;) {
    const auto& [precision, summary] = forms[level];
    const int r = precision.rows / 4;
    work.clear();
    dense.product(summary, Update::set, work.copy(summary), scaling);
    if (level == 0) break;

    const MatrixView total = work.matrix(r, r), weighted = work.matrix(summary.cols, r),
                     back = work.matrix(r, r);
    dense.fill(total, 0);
    for (int first = 0; first < 4 * r; first += r) {
      dense.transpose(weighted, summary.row_range(first, r));
      for (int k = 0; k < weighted.rows; ++k) {
        for (int j = 0; j < r; ++j) weighted[k][j] *= outside[k];
      }
      dense.product(total, Update::add, summary.row_range(first, r), weighted);
      for (int i = 0; i < r; ++i) {
        for (int j = 0; j < r; ++j) total[i][j] += precision[first + i][first + j];
      }
    }
    const auto [values, vectors] = TREEFIELD_SELECT(symmetric_eigen)(total, kept);
    if (!(values[0] / 4 <= kMostPrecision)) return false;
    const MatrixView next = kept.matrix(r, r);
    for (int k = 0; k < r; ++k) {
      const double square = std::max(values[k] / 4, kLeastPrecision), root = std::sqrt(square);
      values[k] /= 4 * square;
      for (int j = 0; j < r; ++j) next[j][k] = vectors[k][j] * root, back[k][j] = vectors[k][j] / root;
    }
    scaling = next, outside = values;
    transform_both(back, precision, work);
    transform_rows(back, summary, work);
  }
  for (const Form& form : forms) dense.mirror(form.precision);
  const ConstMatrixView leaf = forms[0].precision;
  for (int i = 0; i < leaf.rows; ++i) {
    if (!(leaf[i][i] <= kMostPrecision)) return false;
  }
  return true;
}

}  // namespace

bool write_forms(std::span<const NodePrior> levels, double noise, std::span<const Form> forms,
                 double* least_pivots) {
  return with_white_summaries(levels, noise, forms, least_pivots) && rescale(forms);
}

}  // namespace treefield::realize
