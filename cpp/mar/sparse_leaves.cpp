#include "mar/sparse_leaves.hpp"

#include <algorithm>
#include <limits>

#include "dense/kernels.hpp"

namespace treefield {
namespace {

// The rows at the observed pixels, and zeros for those that round up their count.
template <typename T>
Matrix<T> observed_rows(ConstMatrix<T> matrix, std::span<const int> observed, Arena& arena) {
  const auto& dense = kernels<T>();
  const int count = static_cast<int>(observed.size());
  const Matrix<T> rows = arena.matrix<T>(rounded_count(count), matrix.cols);
  dense.pick_rows(rows.row_range(0, count), matrix, observed.data());
  dense.fill(rows.row_range(count, rows.rows - count), 0.0);
  return rows;
}

}  // namespace

LeafPrior<double> leaf_prior(const NodeForm<double>& form, Arena& kept, Arena& work) {
  const Kernels& dense = kernels();
  const int n = form.summary.rows, r = form.summary.cols;
  const Triangle whitening{work.copy(form.precision), work.array<double>(n)};
  const MatrixView root = work.matrix(n, n), effect = work.copy(form.summary);
  dense.cholesky(whitening, 0.0);
  dense.invert(root, whitening);
  dense.solve_columns(whitening, effect);
  const auto product = [&](ConstMatrixView a, ConstMatrixView b) {
    const MatrixView result = kept.matrix(a.cols, b.cols);
    dense.product_tn(result, Update::set, a, b);
    return result;
  };
  const MatrixView cross = product(root, effect), transposed = kept.matrix(r, n);
  dense.transpose(transposed, cross);
  return {product(root, root), cross, transposed, product(effect, effect)};
}

template <typename T>
GapFactor<T> factor_sparse(const LeafPrior<T>& prior, std::span<const int> observed, double tolerance,
                           Arena& kept, Arena& work) {
  const auto& dense = kernels<T>();
  const int m = rounded_count(observed.size()), r = prior.summary.rows;
  const BasicTriangle<T> whitening{kept.matrix<T>(m, m), kept.array<T>(m)};
  const Matrix<T> summary = observed_rows<T>(prior.cross, observed, kept), covariance = work.matrix<T>(r, r);
  pick_rounded<T>(prior.pixels, observed, whitening.upper);
  dense.cholesky(whitening, 0.0);
  dense.solve_columns(whitening, summary);
  dense.copy(covariance, prior.summary);
  dense.product_symmetric(covariance, Update::subtract, summary, summary);
  T largest = 0;
  for (int i = 0; i < r; ++i) largest = std::max(largest, prior.summary[i][i]);
  const T rounding = 4 * std::numeric_limits<T>::epsilon() * largest;
  return {whitening, summary, spread_of<T>(covariance, r, tolerance, rounding, kept)};
}

template <typename T>
GapGain<T> gain_of_sparse(const LeafPrior<T>& prior, std::span<const int> observed,
                          const GapFactor<T>& factor, Arena& kept, Arena& work) {
  const auto& dense = kernels<T>();
  const int n = prior.pixels.rows, rank = factor.sent.rank();
  const Matrix<T> related = observed_rows<T>(prior.pixels, observed, kept), carried = kept.matrix<T>(rank, n),
                  own = kept.matrix<T>(1, n), picked = work.matrix<T>(related.rows, rank);
  dense.solve_columns(factor.whitening, related);
  dense.pick_columns(picked, factor.summary, factor.sent.pivots);
  dense.pick_rows(carried, prior.transposed, factor.sent.pivots);
  dense.product_tn(carried, Update::subtract, picked, related);
  whiten_pivots(factor.sent, carried, work);
  for (int i = 0; i < n; ++i) own[0][i] = prior.pixels[i][i];
  dense.subtract_column_dots(own[0], related, related);
  return {related, carried, own};
}

template <typename T>
void solve_sparse_up(const GapFactor<T>& factor, std::span<const int> observed, ConstMatrix<T> pixels,
                     Matrix<T> whitened, Matrix<T> summary) {
  const auto& dense = kernels<T>();
  for (int set = 0; set < whitened.rows; ++set) {
    T* to = whitened[set];
    for (const int position : observed) *to++ = pixels[set][position];
    std::fill(to, whitened[set] + whitened.cols, T{0});
  }
  dense.solve_rows(factor.whitening, whitened);
  dense.product(summary, Update::set, whitened, factor.summary);
}

template <typename T>
void solve_sparse_down(const LeafPrior<T>& prior, const GapFactor<T>& factor, const GapGain<T>& gain,
                       ConstMatrix<T> adjoint, Matrix<T> whitened, Matrix<T> pixels) {
  const auto& dense = kernels<T>();
  dense.product_nt(whitened, Update::add, adjoint, factor.summary);
  dense.product(pixels, Update::set, whitened, gain.inverse);
  dense.product(pixels, Update::subtract, adjoint, prior.transposed);
}

#define TREEFIELD_SPARSE_LEAVES(T)                                                                           \
  template GapFactor<T> factor_sparse(const LeafPrior<T>&, std::span<const int>, double, Arena&, Arena&);    \
  template GapGain<T> gain_of_sparse(const LeafPrior<T>&, std::span<const int>, const GapFactor<T>&, Arena&, \
                                     Arena&);                                                                \
  template void solve_sparse_up(const GapFactor<T>&, std::span<const int>, ConstMatrix<T>, Matrix<T>,        \
                                Matrix<T>);                                                                  \
  template void solve_sparse_down(const LeafPrior<T>&, const GapFactor<T>&, const GapGain<T>&,               \
                                  ConstMatrix<T>, Matrix<T>, Matrix<T>);
TREEFIELD_SPARSE_LEAVES(double)
TREEFIELD_SPARSE_LEAVES(float)

}  // namespace treefield
