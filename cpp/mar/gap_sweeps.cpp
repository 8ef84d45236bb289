#include "mar/gap_sweeps.hpp"

#include <algorithm>

#include "dense/kernels.hpp"

namespace treefield {
namespace {

// The columns of a triangular matrix that are multiplied at once, from their first row that is not zero.
template <typename T>
constexpr int kPanel = 96 / sizeof(T);

constexpr int kMostPicks = 64;  // the pixels of a leaf

// Calls body(F, index of its first unknown, position of its summary in v) for each child that has unknowns.
template <typename T, typename Body>
void for_children(const Unknowns<T>& unknowns, Body&& body) {
  int first = 0, position = 0;
  for (const Spread<T>& child : unknowns.children) {
    if (child.rank() > 0) body(child.factor, first, position);
    first += child.rank();
    position += child.factor.cols;
  }
}

// The upper triangle of I + F M Fᵀ, and F E, where F holds the children's along its diagonal.
template <typename T>
void relate_children(const NodeForm<T>& form, const Unknowns<T>& unknowns, Matrix<T> precision,
                     Matrix<T> summary, Arena& work) {
  const auto& dense = kernels<T>();
  const EmptyChildren<T>& empty = *unknowns.empty;
  for_children(unknowns, [&](ConstMatrix<T> f, int first, int position) {
    const int rows = f.rows, r = f.cols, place = position / r * rows;
    const bool is_empty = f.data == empty.factor;
    const Matrix<T> transposed = work.matrix<T>(r, rows);
    if (is_empty) {
      dense.copy(summary.row_range(first, rows), empty.summary.row_range(place, rows));
    } else {
      dense.product(summary.row_range(first, rows), Update::set, f, form.summary.row_range(position, r));
      dense.transpose(transposed, f);
    }
    for_children(unknowns, [&](ConstMatrix<T> other, int other_first, int other_position) {
      if (other_first > first) return;
      const Matrix<T> block = precision.block(other_first, first, other.rows, rows);
      const ConstMatrix<T> between = form.precision.block(other_position, position, r, r);
      if (other.data == empty.factor) {
        const int other_place = other_position / r * other.rows;
        is_empty ? dense.copy(block, empty.precision.block(other_place, place, rows, rows))
                 : dense.product(block, Update::set, empty.ahead.block(other_place, position, other.rows, r),
                                 transposed);
      } else if (is_empty) {
        dense.product(block, Update::set, other, empty.behind.block(other_position, place, r, rows));
      } else if (other.rows <= rows && other_first != first) {  // The lesser rank meets M first.
        const Matrix<T> ahead = work.matrix<T>(other.rows, r);
        dense.product(ahead, Update::set, other, between);
        dense.product(block, Update::set, ahead, transposed);
      } else {
        const Matrix<T> behind = work.matrix<T>(r, rows);
        dense.product(behind, Update::set, between, transposed);
        other_first == first ? dense.product_symmetric(block, Update::set, transposed, behind)
                             : dense.product(block, Update::set, other, behind);
      }
    });
  });
  for (int i = 0; i < precision.rows; ++i) precision[i][i] += 1;
}

// The same for a leaf.
template <typename T>
void relate_pixels(const NodeForm<T>& form, std::span<const int> missing, Matrix<T> precision,
                   Matrix<T> summary) {
  const auto& dense = kernels<T>();
  const int count = static_cast<int>(missing.size());
  dense.pick_rows(summary.row_range(0, count), form.summary, missing.data());
  dense.fill(summary.row_range(count, summary.rows - count), 0.0);
  pick_rounded<T>(form.precision, missing, precision);
}

// F's columns at its pivots.
template <typename T>
BasicTriangle<T> triangle_of(const Spread<T>& spread, Arena& work) {
  const int rank = spread.rank();
  const BasicTriangle<T> triangle{work.matrix<T>(rank, rank), work.array<T>(rank)};
  for (int i = 0; i < rank; ++i) {
    for (int j = i; j < rank; ++j) triangle.upper[i][j] = spread.factor[i][spread.pivots[j]];
    triangle.reciprocal[i] = triangle.upper[i][i] > 0 ? 1 / triangle.upper[i][i] : 0;
  }
  return triangle;
}

}  // namespace

template <typename T>
void pick_rounded(ConstMatrix<T> matrix, std::span<const int> positions, Matrix<T> picked) {
  const int count = static_cast<int>(positions.size()), m = picked.rows;
  std::array<int, kMostPicks> picks{};
  std::copy(positions.begin(), positions.end(), picks.begin());
  kernels<T>().pick_symmetric(picked, matrix, picks.data());
  for (int j = count; j < m; ++j) {
    for (int i = 0; i < j; ++i) picked[i][j] = 0;
    picked[j][j] = 1;
  }
}

template <typename T>
Spread<T> spread_of(Matrix<T> covariance, int most, double tolerance, T rounding, Arena& kept) {
  const auto& dense = kernels<T>();
  const Matrix<T> factor = kept.matrix<T>(std::min(most, covariance.rows), covariance.rows);
  int* pivots = kept.array<int>(factor.rows);
  dense.mirror(covariance);
  const int rank = dense.pivoted_cholesky(factor, pivots, covariance, tolerance, rounding, kGapStep);
  return {factor.row_range(0, rank), pivots};
}

template <typename T>
void whiten_pivots(const Spread<T>& spread, Matrix<T> covariances, Arena& work) {
  kernels<T>().solve_columns(triangle_of(spread, work), covariances);
}

EmptyChildren<double> empty_children(const NodeForm<double>& form, const Spread<double>& child, Arena& kept) {
  const Kernels& dense = kernels();
  const int rank = child.rank(), r = child.factor.cols;
  const MatrixView ahead = kept.matrix(4 * rank, 4 * r), behind = kept.matrix(4 * r, 4 * rank),
                   precision = kept.matrix(4 * rank, 4 * rank),
                   summary = kept.matrix(4 * rank, form.summary.cols);
  const auto spread = [&](MatrixView result, ConstMatrixView matrix) {
    for (int c = 0; c < 4; ++c)
      dense.product(result.row_range(c * rank, rank), Update::set, child.factor, matrix.row_range(c * r, r));
  };
  spread(ahead, form.precision);
  spread(summary, form.summary);
  dense.transpose(behind, ahead);
  spread(precision, behind);
  return {child.factor.data, ahead, behind, precision, summary};
}

template <typename T>
GapFactor<T> factor_gaps(const NodeForm<T>& form, const Unknowns<T>& unknowns, double tolerance, Arena& kept,
                         Arena& work) {
  const auto& dense = kernels<T>();
  int m = rounded_count(unknowns.missing.size());
  for (const Spread<T>& child : unknowns.children) m += child.rank();
  const BasicTriangle<T> whitening{kept.matrix<T>(m, m), kept.array<T>(m)};
  const Matrix<T> summary = kept.matrix<T>(m, form.summary.cols);
  unknowns.children.empty() ? relate_pixels(form, unknowns.missing, whitening.upper, summary)
                            : relate_children(form, unknowns, whitening.upper, summary, work);
  dense.cholesky(whitening, 0.0);
  dense.solve_columns(whitening, summary);
  const Matrix<T> covariance = work.matrix<T>(summary.cols, summary.cols);
  dense.product_symmetric(covariance, Update::set, summary, summary);
  return {whitening, summary, spread_of<T>(covariance, m, tolerance, 0, kept)};
}

template <typename T>
GapGain<T> gain_of(const GapFactor<T>& factor, const Unknowns<T>& unknowns, Arena& kept, Arena& work) {
  const auto& dense = kernels<T>();
  const int m = factor.unknowns(), r = factor.summary.cols, rank = factor.sent.rank();
  const Matrix<T> inverse = kept.matrix<T>(m, m), carried = kept.matrix<T>(rank, m);
  dense.invert(inverse, factor.whitening);

  const Matrix<T> picked = work.matrix<T>(m, rank);
  dense.pick_columns(picked, factor.summary, factor.sent.pivots);
  for (int j = 0; j < m && r > 0; j += kPanel<T>) {
    const int width = std::min(kPanel<T>, m - j);
    dense.product_tn(carried.col_range(j, width), Update::set, picked.row_range(j, m - j),
                     inverse.block(j, j, m - j, width));
  }
  whiten_pivots(factor.sent, carried, work);

  if (unknowns.children.empty()) {
    const Matrix<T> own = kept.matrix<T>(1, m);
    dense.fill(own, 0.0);
    dense.subtract_column_dots(own[0], inverse, inverse);
    for (int i = 0; i < m; ++i) own[0][i] = -own[0][i];
    return {inverse, carried, own};
  }
  const Matrix<T> own = kept.matrix<T>(m, unknowns.children[0].factor.cols);
  dense.fill(own, 0.0);
  for_children(unknowns, [&](ConstMatrix<T> f, int first, int) {
    const Matrix<T> block = own.block(first, 0, f.rows, f.rows);
    const ConstMatrix<T> columns = inverse.block(first, first, m - first, f.rows);
    for (int i = 0; i < f.rows; ++i) block[i][i] = 1;
    dense.product_symmetric(block, Update::subtract, columns, columns);
  });
  return {inverse, carried, own};
}

template <typename T>
void solve_up(const GapFactor<T>& factor, const Unknowns<T>& unknowns, ConstMatrix<T> gradient,
              Matrix<T> whitened, Matrix<T> summary) {
  const auto& dense = kernels<T>();
  dense.fill(whitened, 0.0);
  for_children(unknowns, [&](ConstMatrix<T> f, int first, int position) {
    dense.product_nt(whitened.col_range(first, f.rows), Update::subtract,
                     gradient.col_range(position, f.cols), f);
  });
  for (int set = 0; set < whitened.rows; ++set) {
    T* to = whitened[set];
    for (const int position : unknowns.missing) *to++ = -gradient[set][position];
  }
  dense.solve_rows(factor.whitening, whitened);
  dense.product(summary, Update::add, whitened, factor.summary);
}

template <typename T>
void solve_down(const GapFactor<T>& factor, const GapGain<T>& gain, const Unknowns<T>& unknowns,
                ConstMatrix<T> adjoint, Matrix<T> whitened, Matrix<T> variables, Arena& work) {
  const auto& dense = kernels<T>();
  const Matrix<T> solved = work.matrix<T>(whitened.rows, whitened.cols);
  dense.product_nt(whitened, Update::subtract, adjoint, factor.summary);
  dense.product(solved, Update::set, whitened, gain.inverse);
  for_children(unknowns, [&](ConstMatrix<T> f, int first, int position) {
    dense.product(variables.col_range(position, f.cols), Update::add, solved.col_range(first, f.rows), f);
  });
  for (int set = 0; set < solved.rows; ++set) {
    const T* from = solved[set];
    for (const int position : unknowns.missing) variables[set][position] += *from++;
  }
}

template <typename T>
void spread_reduction(const GapGain<T>& gain, const Unknowns<T>& unknowns, ConstMatrix<T> reduction,
                      Matrix<T> below, Arena& work) {
  const auto& dense = kernels<T>();
  const Matrix<T> pushed = work.matrix<T>(gain.carried.rows, gain.carried.cols);
  dense.product(pushed, Update::set, reduction, gain.carried);
  dense.copy(below, gain.own);
  if (unknowns.children.empty()) return dense.subtract_column_dots(below[0], gain.carried, pushed);
  for_children(unknowns, [&](ConstMatrix<T> f, int first, int) {
    const Matrix<T> block = below.block(first, 0, f.rows, f.rows);
    dense.product_symmetric(block, Update::add, gain.carried.col_range(first, f.rows),
                            pushed.col_range(first, f.rows));
    dense.mirror(block);
  });
}

template <typename T>
void export_reduction(const Spread<T>& spread, ConstMatrix<T> reduction, Matrix<T> portable, Arena& work) {
  const auto& dense = kernels<T>();
  const int rank = spread.rank();
  const Matrix<T> inverse = work.matrix<T>(rank, rank), half = work.matrix<T>(rank, rank),
                  whole = work.matrix<T>(rank, rank);
  dense.invert(inverse, triangle_of(spread, work));
  dense.product(half, Update::set, reduction, inverse);
  dense.product_tn(whole, Update::set, inverse, half);
  dense.fill(portable, 0.0);
  for (int i = 0; i < rank; ++i) {
    for (int j = 0; j < rank; ++j) portable[spread.pivots[i]][spread.pivots[j]] += whole[i][j];
  }
}

template <typename T>
void import_reduction(const Spread<T>& spread, ConstMatrix<T> portable, Matrix<T> reduction, Arena& work) {
  const auto& dense = kernels<T>();
  const ConstMatrix<T> f = spread.factor;
  const Matrix<T> transposed = work.matrix<T>(f.cols, f.rows), half = work.matrix<T>(f.rows, f.cols);
  dense.transpose(transposed, f);
  dense.product(half, Update::set, f, portable);
  dense.product(reduction, Update::set, half, transposed);
}

#define TREEFIELD_GAP_SWEEPS(T)                                                                             \
  template void pick_rounded<T>(ConstMatrix<T>, std::span<const int>, Matrix<T>);                           \
  template Spread<T> spread_of(Matrix<T>, int, double, T, Arena&);                                          \
  template void whiten_pivots(const Spread<T>&, Matrix<T>, Arena&);                                         \
  template GapFactor<T> factor_gaps(const NodeForm<T>&, const Unknowns<T>&, double, Arena&, Arena&);        \
  template GapGain<T> gain_of(const GapFactor<T>&, const Unknowns<T>&, Arena&, Arena&);                     \
  template void solve_up(const GapFactor<T>&, const Unknowns<T>&, ConstMatrix<T>, Matrix<T>, Matrix<T>);    \
  template void solve_down(const GapFactor<T>&, const GapGain<T>&, const Unknowns<T>&, ConstMatrix<T>,      \
                           Matrix<T>, Matrix<T>, Arena&);                                                   \
  template void spread_reduction(const GapGain<T>&, const Unknowns<T>&, ConstMatrix<T>, Matrix<T>, Arena&); \
  template void import_reduction(const Spread<T>&, ConstMatrix<T>, Matrix<T>, Arena&);
TREEFIELD_GAP_SWEEPS(double)
TREEFIELD_GAP_SWEEPS(float)
template void export_reduction(const Spread<double>&, ConstMatrixView, MatrixView, Arena&);

}  // namespace treefield
