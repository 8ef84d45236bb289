#include "mar/sweeps.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "dense/kernels.hpp"

namespace treefield {
namespace {

// Calls body(link, row of its first measurement, position of its interface in v) for each child.
template <typename T, typename Body>
void for_children(std::span<const BasicLink<T>> links, Body&& body) {
  int row = 0, position = 0;
  for (const BasicLink<T>& link : links) {
    body(link, row, position);
    row += link.measure.rows;
    position += link.measure.cols;
  }
}

struct ChildTotals {
  int measurements = 0, variables = 0, widest = 0;
};

template <typename T>
ChildTotals totals(std::span<const BasicLink<T>> links) {
  ChildTotals total;
  for (const BasicLink<T>& link : links) {
    total.measurements += link.measure.rows;
    total.variables += link.measure.cols;
    total.widest = std::max(total.widest, link.measure.cols);
  }
  return total;
}

template <typename T>
BasicTriangle<T> make_triangle(int size, Arena& arena) {
  return {arena.matrix<T>(size, size), arena.array<T>(size)};
}

// The children's measurements against u and against v. Without `all`, only what lies right of each child.
template <typename T>
void relate_children(const BasicNodePrior<T>& prior, std::span<const BasicLink<T>> links, bool all,
                     Matrix<T> interface, Matrix<T> variables) {
  const auto& dense = kernels<T>();
  for_children(links, [&](const BasicLink<T>& link, int row, int position) {
    const int rows = link.measure.rows, size = link.measure.cols;
    if (rows == 0) return;
    const auto measure = [&](Matrix<T> out, ConstMatrix<T> of, int first, int count) {
      out = out.block(row, first, rows, count);
      if (link.measure.data == prior.usual) {
        const int skipped = of.data == prior.loading.data ? 0 : interface.cols;
        return dense.copy(out, prior.related.block(position / size * rows, skipped + first, rows, count));
      }
      of = of.block(position, first, size, count);
      link.triangular ? dense.product_upper(out, link.measure, of)
                      : dense.product(out, Update::set, link.measure, of);
    };
    measure(interface, prior.loading, 0, interface.cols);
    measure(variables, prior.covariance, position + size, variables.cols - position - size);
    if (!all) return;
    measure(variables, prior.covariance, 0, position);
    dense.fill(variables.block(row, position, rows, size), 0.0);
  });
}

// The upper triangle of the measurements' covariance. `variables` relates the children's measurements to v.
template <typename T>
void measurement_covariance(const BasicNodePrior<T>& prior, const BasicEvidence<T>& evidence, double slack,
                            ConstMatrix<T> variables, Matrix<T> covariance, Arena& work) {
  const auto& dense = kernels<T>();
  for_children(evidence.children, [&](const BasicLink<T>& link, int row, int position) {
    const int rows = link.measure.rows, size = link.measure.cols;
    if (rows == 0) return;
    dense.fill(covariance.block(row, row, rows, rows), 0.0);
    for (int i = row; i < row + rows; ++i) covariance[i][i] = row == 0 ? 1 : 1 + slack;
    if (row == 0) return;
    const Matrix<T> transposed = work.matrix<T>(size, rows);
    dense.transpose(transposed, link.measure);
    const Matrix<T> block = covariance.block(0, row, row, rows);
    const ConstMatrix<T> before = variables.block(0, position, row, size);
    link.triangular ? dense.product_lower(block, before, transposed)
                    : dense.product(block, Update::set, before, transposed);
  });
  const int count = static_cast<int>(evidence.observed.size()), first = covariance.rows - count;
  const int* observed = evidence.observed.data();
  if (count == 0) return;
  dense.pick_columns(covariance.block(0, first, first, count), variables.row_range(0, first), observed);
  dense.pick_symmetric(covariance.block(first, first, count, count), prior.covariance, observed);
  for (int j = 0; j < count; ++j) covariance[first + j][first + j] += evidence.noise[j];
}

// The first child that has measurements. They are white already, and uncorrelated with its own adjoint.
struct FirstChild {
  int measurements = 0, position = 0, size = 0;
};

template <typename T>
FirstChild first_child(std::span<const BasicLink<T>> links) {
  FirstChild first;
  for_children(links, [&](const BasicLink<T>& link, int row, int position) {
    if (row == 0 && link.measure.rows > 0) first = {link.measure.rows, position, link.measure.cols};
  });
  return first;
}

// Sets `sent`: R with RᵀR = WᵀW, for W the whitened regression on u.
template <typename T>
void condense(BasicFactor<T>& factor, Arena& kept) {
  const auto& dense = kernels<T>();
  const ConstMatrix<T> w = factor.interface;
  if (w.rows <= w.cols) {
    const Matrix<T> measure = kept.matrix<T>(w.rows, w.cols);
    dense.copy(measure, w);
    factor.sent = {measure, false};
    return;
  }
  factor.condensing = make_triangle<T>(w.cols, kept);
  const Matrix<T> r = factor.condensing.upper;
  dense.product_symmetric(r, Update::set, w, w);
  // WᵀW is often singular. Raising its diagonal by its own rounding error keeps the factorization stable.
  const T rounding = (w.cols + 4) * std::numeric_limits<T>::epsilon();
  for (int i = 0; i < r.rows; ++i) r[i][i] *= 1 + rounding;
  dense.cholesky(factor.condensing, rounding / 8);
  for (int i = 1; i < r.rows; ++i) std::fill_n(r[i], i, 0.0);
  factor.sent = {r, true};
}

template <typename T>
BasicGain<T> make_gain(const BasicNodePrior<T>& prior, std::span<const BasicLink<T>> links,
                       const BasicFactor<T>& factor, bool local_covariance, Arena& kept) {
  const auto& dense = kernels<T>();
  const ChildTotals below = totals(links);
  const int n = prior.covariance.rows, p = n - below.variables;

  const Matrix<T> carried = kept.matrix<T>(prior.loading.cols, n);
  prior.transposed.rows > 0 ? dense.copy(carried, prior.transposed) : dense.transpose(carried, prior.loading);
  dense.product_tn(carried, Update::subtract, factor.interface, factor.variables);

  const Matrix<T> children = kept.matrix<T>(below.variables, below.widest);
  for_children(links, [&](const BasicLink<T>& link, int, int position) {
    const int size = link.measure.cols;
    const ConstMatrix<T> y = factor.variables.col_range(position, size);
    dense.product_symmetric(children.block(position, 0, size, size), Update::set, y, y);
  });

  const Matrix<T> locals = kept.matrix<T>(local_covariance ? p : 1, p);
  const ConstMatrix<T> own = prior.covariance.block(below.variables, below.variables, p, p);
  const ConstMatrix<T> y = factor.variables.col_range(below.variables, p);
  if (local_covariance) {
    dense.copy(locals, own);
    dense.product_tn(locals, Update::subtract, y, y);
  } else {
    for (int i = 0; i < p; ++i) locals[0][i] = own[i][i];
    dense.subtract_column_dots(locals[0], y, y);
  }
  return {carried, children, locals};
}

}  // namespace

NodePrior shared_prior(const NodePrior& prior, const Link& usual, Arena& kept) {
  const int n = prior.covariance.rows, r = prior.loading.cols;
  const MatrixView transposed = kept.matrix(r, n), related = kept.matrix(4 * usual.measure.rows, r + n);
  const Link links[] = {usual, usual, usual, usual};
  kernels().transpose(transposed, prior.loading);
  relate_children<double>(prior, links, true, related.col_range(0, r), related.col_range(r, n));
  return {prior.covariance, prior.loading, transposed, usual.measure.data, related};
}

template <typename T>
BasicFactor<T> factor_node(const BasicNodePrior<T>& prior, const BasicEvidence<T>& evidence,
                           const FactorOptions& options, Arena& kept, Arena& work) {
  const auto& dense = kernels<T>();
  const int n = prior.covariance.rows, r = prior.loading.cols;
  const int first_observed = totals(evidence.children).measurements;
  const int m = first_observed + static_cast<int>(evidence.observed.size());

  Arena& home = options.keep_all ? kept : work;
  const Matrix<T> related = home.matrix<T>(m, options.gain ? r + n : r);
  const Matrix<T> interface = related.col_range(0, r);
  const Matrix<T> variables = options.gain ? related.col_range(r, n) : work.matrix<T>(first_observed, n);
  relate_children(prior, evidence.children, options.gain, interface, variables);
  if (const int count = m - first_observed; count > 0) {
    dense.pick_rows(interface.row_range(first_observed, count), prior.loading, evidence.observed.data());
    if (options.gain)
      dense.pick_rows(variables.row_range(first_observed, count), prior.covariance, evidence.observed.data());
  }

  BasicFactor<T> factor;
  const FirstChild first = first_child(evidence.children);
  factor.whitening = make_triangle<T>(m, home);
  factor.whitening.unit = first.measurements;
  measurement_covariance(prior, evidence, options.slack, variables, factor.whitening.upper, work);
  dense.cholesky(factor.whitening, options.tolerance);
  if (options.gain && first.size > 0) {
    const int end = first.position + first.size, rest = m - first.measurements;
    dense.solve_columns(factor.whitening, related.col_range(0, r + first.position));
    dense.solve_columns(factor.whitening.after(first.measurements),
                        variables.block(first.measurements, first.position, rest, first.size));
    dense.solve_columns(factor.whitening, variables.col_range(end, n - end));
  } else {
    dense.solve_columns(factor.whitening, related);
  }
  factor.interface = interface;
  condense(factor, kept);
  if (options.gain) {
    factor.variables = variables;
    factor.gain = make_gain(prior, evidence.children, factor, options.local_covariance, kept);
  }
  return factor;
}

template <typename T>
double log_determinant(const BasicFactor<T>& factor) {
  double sum = 0, product = 1;
  for (int i = 0; i < factor.measurements(); ++i) {
    if (factor.whitening.reciprocal[i] > 0) product *= factor.whitening.reciprocal[i];
    if (product > 1e100 || product < 1e-100) sum += std::log(std::exchange(product, 1.0));
  }
  return -2 * (sum + std::log(product));
}

template <typename T>
int dropped(const BasicFactor<T>& factor) {
  return static_cast<int>(
      std::count(factor.whitening.reciprocal, factor.whitening.reciprocal + factor.measurements(), 0.0));
}

template <typename T>
void sweep_up(const BasicFactor<T>& factor, Matrix<T> data, Matrix<T> sent) {
  const auto& dense = kernels<T>();
  dense.solve_rows(factor.whitening, data);
  if (!factor.sent.triangular) return dense.copy(sent, data);
  dense.product(sent, Update::set, data, factor.interface);
  dense.solve_rows(factor.condensing, sent);
}

template <typename T>
void add_quadratic(ConstMatrix<T> whitened, ConstMatrix<T> sent, MatrixView quadratic) {
  if (whitened.cols == sent.cols) return;
  add_products<T>(quadratic, 1, whitened, whitened);
  add_products<T>(quadratic, -1, sent, sent);
}

template <typename T>
void own_mean(const BasicFactor<T>& factor, ConstMatrix<T> whitened, Matrix<T> variables) {
  kernels<T>().product(variables, Update::set, whitened, factor.variables);
}

template <typename T>
void spread_mean(const BasicGain<T>& gain, ConstMatrix<T> adjoint, Matrix<T> variables) {
  kernels<T>().product(variables, Update::add, adjoint, gain.carried);
}

template <typename T>
void spread_covariance(const BasicGain<T>& gain, Links<T> links, ConstMatrix<T> adjoint, Matrix<T> children,
                       Matrix<T> locals, Arena& work) {
  const auto& dense = kernels<T>();
  const Matrix<T> spread = work.matrix<T>(gain.carried.rows, gain.carried.cols);
  dense.product_tn(spread, Update::set, adjoint, gain.carried);
  for_children(links, [&](const BasicLink<T>& link, int, int position) {
    const int size = link.measure.cols;
    const Matrix<T> block = children.block(position, 0, size, size);
    dense.copy(block, gain.children.block(position, 0, size, size));
    dense.product_symmetric(block, Update::add, gain.carried.col_range(position, size),
                            spread.col_range(position, size));
    dense.mirror(block);
  });
  const ConstMatrix<T> left = gain.carried.col_range(gain.children.rows, locals.cols);
  const ConstMatrix<T> right = spread.col_range(gain.children.rows, locals.cols);
  dense.copy(locals, gain.locals);
  if (locals.rows == 1) return dense.subtract_column_dots(locals[0], left, right);
  dense.product_tn(locals, Update::subtract, left, right);
}

template <typename T>
void sweep_down(const BasicNodePrior<T>& prior, const BasicEvidence<T>& evidence,
                const BasicFactor<T>& factor, ConstMatrix<T> adjoint, Matrix<T> whitened, Matrix<T> variables,
                Arena& work) {
  const auto& dense = kernels<T>();
  dense.product_nt(whitened, Update::subtract, adjoint, factor.interface);
  dense.solve_rows_transposed(factor.whitening, whitened);
  if (variables.rows == 0) return;

  const int k = variables.rows, n = variables.cols;
  const ChildTotals below = totals(evidence.children);
  const Matrix<T> weights = work.matrix<T>(k, n);
  const auto add = [&](int position, int size, int first, int count) {
    dense.product(variables.col_range(first, count), Update::add, weights.col_range(position, size),
                  prior.covariance.block(position, first, size, count));
  };
  dense.product_nt(variables, Update::set, adjoint, prior.loading);
  for_children(evidence.children, [&](const BasicLink<T>& link, int row, int position) {
    const int rows = link.measure.rows, size = link.measure.cols;
    if (rows == 0) return;
    dense.product(weights.col_range(position, size), Update::set, whitened.col_range(row, rows),
                  link.measure);
    add(position, size, 0, position);
    add(position, size, position + size, n - position - size);
  });
  if (evidence.observed.empty()) return;
  dense.fill(weights, 0.0);
  for (int set = 0; set < k; ++set) {
    const T* solved = whitened[set] + below.measurements;
    for (const int position : evidence.observed) weights[set][position] += *solved++;
  }
  add(below.variables, n - below.variables, 0, n);
}

template Factor factor_node(const NodePrior&, const Evidence&, const FactorOptions&, Arena&, Arena&);
template double log_determinant(const Factor&);
template int dropped(const Factor&);
template void sweep_up(const Factor&, MatrixView, MatrixView);
template void add_quadratic<double>(ConstMatrixView, ConstMatrixView, MatrixView);
template void own_mean(const Factor&, ConstMatrixView, MatrixView);
template void spread_mean(const Gain&, ConstMatrixView, MatrixView);
template void spread_covariance(const Gain&, Links<double>, ConstMatrixView, MatrixView, MatrixView, Arena&);
template void sweep_down(const NodePrior&, const Evidence&, const Factor&, ConstMatrixView, MatrixView,
                         MatrixView, Arena&);

template BasicFactor<float> factor_node(const BasicNodePrior<float>&, const BasicEvidence<float>&,
                                        const FactorOptions&, Arena&, Arena&);
template void sweep_up(const BasicFactor<float>&, Matrix<float>, Matrix<float>);
template void add_quadratic<float>(ConstMatrix<float>, ConstMatrix<float>, MatrixView);
template void own_mean(const BasicFactor<float>&, ConstMatrix<float>, Matrix<float>);
template void spread_mean(const BasicGain<float>&, ConstMatrix<float>, Matrix<float>);
template void spread_covariance(const BasicGain<float>&, Links<float>, ConstMatrix<float>, Matrix<float>,
                                Matrix<float>, Arena&);

}  // namespace treefield
