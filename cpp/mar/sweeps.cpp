#include "mar/sweeps.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "dense/kernels.hpp"

namespace treefield {
namespace {

// Calls body(link, row of its first measurement, position of its interface in v) for each child.
template <typename Body>
void for_children(std::span<const Link> links, Body&& body) {
  int row = 0, position = 0;
  for (const Link& link : links) {
    body(link, row, position);
    row += link.measure.rows;
    position += link.measure.cols;
  }
}

struct ChildTotals {
  int measurements = 0, variables = 0, widest = 0;
};

ChildTotals totals(std::span<const Link> links) {
  ChildTotals total;
  for (const Link& link : links) {
    total.measurements += link.measure.rows;
    total.variables += link.measure.cols;
    total.widest = std::max(total.widest, link.measure.cols);
  }
  return total;
}

Triangle make_triangle(int size, Arena& arena) {
  return {arena.matrix(size, size), arena.array<double>(size)};
}

// The children's measurements against u and against v. Without `all`, only what lies right of each child.
void relate_children(const NodePrior& prior, std::span<const Link> links, bool all, MatrixView interface,
                     MatrixView variables) {
  const Kernels& dense = kernels();
  for_children(links, [&](const Link& link, int row, int position) {
    const int rows = link.measure.rows, size = link.measure.cols;
    if (rows == 0) return;
    const auto measure = [&](MatrixView out, ConstMatrixView of, int first, int count) {
      out = out.block(row, first, rows, count);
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
void measurement_covariance(const NodePrior& prior, const Evidence& evidence, double slack,
                            ConstMatrixView variables, MatrixView covariance, Arena& work) {
  const Kernels& dense = kernels();
  for_children(evidence.children, [&](const Link& link, int row, int position) {
    const int rows = link.measure.rows, size = link.measure.cols;
    if (rows == 0) return;
    dense.fill(covariance.block(row, row, rows, rows), 0.0);
    for (int i = row; i < row + rows; ++i) covariance[i][i] = row == 0 ? 1 : 1 + slack;
    if (row == 0) return;
    const MatrixView transposed = work.matrix(size, rows);
    dense.transpose(transposed, link.measure);
    dense.product(covariance.block(0, row, row, rows), Update::set, variables.block(0, position, row, size),
                  transposed);
  });
  const int count = static_cast<int>(evidence.observed.size()), first = covariance.rows - count;
  const int* observed = evidence.observed.data();
  const auto pick_columns = [&](int j, auto width) {
    int picks[width()];
    std::copy_n(observed + j, width(), picks);
    for (int i = 0; i < first + j + width; ++i) {
      const double* from = i < first ? variables[i] : prior.covariance[observed[i - first]];
      double* to = covariance[i] + first + j;
      for (int c = 0; c < width; ++c) to[c] = from[picks[c]];
    }
  };
  // Eight columns at a time; the last eight may overlap those before.
  for (int j = 0; j < count && count >= 8; j += 8)
    pick_columns(std::min(j, count - 8), std::integral_constant<int, 8>{});
  for (int j = 0; j < count && count < 8; ++j) pick_columns(j, std::integral_constant<int, 1>{});
  for (int j = 0; j < count; ++j) covariance[first + j][first + j] += evidence.noise[j];
}

// The first child that has measurements. They are white already, and uncorrelated with its own adjoint.
struct FirstChild {
  int measurements = 0, position = 0, size = 0;
};

FirstChild first_child(std::span<const Link> links) {
  FirstChild first;
  for_children(links, [&](const Link& link, int row, int position) {
    if (row == 0 && link.measure.rows > 0) first = {link.measure.rows, position, link.measure.cols};
  });
  return first;
}

// Sets `sent`: R with RᵀR = WᵀW, for W the whitened regression on u.
void condense(Factor& factor, Arena& kept) {
  const Kernels& dense = kernels();
  const ConstMatrixView w = factor.interface;
  if (w.rows <= w.cols) {
    const MatrixView measure = kept.matrix(w.rows, w.cols);
    dense.copy(measure, w);
    factor.sent = {measure, false};
    return;
  }
  factor.condensing = make_triangle(w.cols, kept);
  const MatrixView r = factor.condensing.upper;
  dense.product_symmetric(r, Update::set, w, w);
  // WᵀW is often singular. Raising its diagonal by its own rounding error keeps the factorization stable.
  const double rounding = (w.cols + 4) * std::numeric_limits<double>::epsilon();
  for (int i = 0; i < r.rows; ++i) r[i][i] *= 1 + rounding;
  dense.cholesky(factor.condensing, rounding / 8);
  for (int i = 1; i < r.rows; ++i) std::fill_n(r[i], i, 0.0);
  factor.sent = {r, true};
}

Gain make_gain(const NodePrior& prior, std::span<const Link> links, const Factor& factor,
               bool local_covariance, Arena& kept) {
  const Kernels& dense = kernels();
  const ChildTotals below = totals(links);
  const int n = prior.covariance.rows, p = n - below.variables;

  const MatrixView carried = kept.matrix(prior.loading.cols, n);
  dense.transpose(carried, prior.loading);
  dense.product_tn(carried, Update::subtract, factor.interface, factor.variables);

  const MatrixView children = kept.matrix(below.variables, below.widest);
  for_children(links, [&](const Link& link, int, int position) {
    const int size = link.measure.cols;
    const ConstMatrixView y = factor.variables.col_range(position, size);
    dense.product_symmetric(children.block(position, 0, size, size), Update::set, y, y);
  });

  const MatrixView locals = kept.matrix(local_covariance ? p : 1, p);
  const ConstMatrixView own = prior.covariance.block(below.variables, below.variables, p, p);
  const ConstMatrixView y = factor.variables.col_range(below.variables, p);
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

Factor factor_node(const NodePrior& prior, const Evidence& evidence, const FactorOptions& options,
                   Arena& kept, Arena& work) {
  const Kernels& dense = kernels();
  const int n = prior.covariance.rows, r = prior.loading.cols;
  const int first_observed = totals(evidence.children).measurements;
  const int m = first_observed + static_cast<int>(evidence.observed.size());

  Arena& home = options.keep_all ? kept : work;
  const MatrixView related = home.matrix(m, options.gain ? r + n : r);
  const MatrixView interface = related.col_range(0, r);
  const MatrixView variables = options.gain ? related.col_range(r, n) : work.matrix(first_observed, n);
  relate_children(prior, evidence.children, options.gain, interface, variables);
  if (const int count = m - first_observed; count > 0) {
    dense.pick_rows(interface.row_range(first_observed, count), prior.loading, evidence.observed.data());
    if (options.gain)
      dense.pick_rows(variables.row_range(first_observed, count), prior.covariance, evidence.observed.data());
  }

  Factor factor;
  const FirstChild first = first_child(evidence.children);
  factor.whitening = make_triangle(m, home);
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

double log_determinant(const Factor& factor) {
  double sum = 0, product = 1;
  for (int i = 0; i < factor.measurements(); ++i) {
    if (factor.whitening.reciprocal[i] > 0) product *= factor.whitening.reciprocal[i];
    if (product > 1e100 || product < 1e-100) sum += std::log(std::exchange(product, 1.0));
  }
  return -2 * (sum + std::log(product));
}

int dropped(const Factor& factor) {
  return static_cast<int>(
      std::count(factor.whitening.reciprocal, factor.whitening.reciprocal + factor.measurements(), 0.0));
}

void sweep_up(const Factor& factor, MatrixView data, MatrixView sent) {
  const Kernels& dense = kernels();
  dense.solve_rows(factor.whitening, data);
  if (!factor.sent.triangular) return dense.copy(sent, data);
  dense.product(sent, Update::set, data, factor.interface);
  dense.solve_rows(factor.condensing, sent);
}

void add_quadratic(ConstMatrixView whitened, ConstMatrixView sent, MatrixView quadratic) {
  if (whitened.cols == sent.cols) return;
  kernels().product_nt(quadratic, Update::add, whitened, whitened);
  kernels().product_nt(quadratic, Update::subtract, sent, sent);
}

void own_mean(const Factor& factor, ConstMatrixView whitened, MatrixView variables) {
  kernels().product(variables, Update::set, whitened, factor.variables);
}

void spread_mean(const Gain& gain, ConstMatrixView adjoint, MatrixView variables) {
  kernels().product(variables, Update::add, adjoint, gain.carried);
}

void spread_covariance(const Gain& gain, std::span<const Link> links, ConstMatrixView adjoint,
                       MatrixView children, MatrixView locals, Arena& work) {
  const Kernels& dense = kernels();
  const MatrixView spread = work.matrix(gain.carried.rows, gain.carried.cols);
  dense.product_tn(spread, Update::set, adjoint, gain.carried);
  for_children(links, [&](const Link& link, int, int position) {
    const int size = link.measure.cols;
    const MatrixView block = children.block(position, 0, size, size);
    dense.copy(block, gain.children.block(position, 0, size, size));
    dense.product_symmetric(block, Update::add, gain.carried.col_range(position, size),
                            spread.col_range(position, size));
    dense.mirror(block);
  });
  const ConstMatrixView left = gain.carried.col_range(gain.children.rows, locals.cols);
  const ConstMatrixView right = spread.col_range(gain.children.rows, locals.cols);
  dense.copy(locals, gain.locals);
  if (locals.rows == 1) return dense.subtract_column_dots(locals[0], left, right);
  dense.product_tn(locals, Update::subtract, left, right);
}

void sweep_down(const NodePrior& prior, const Evidence& evidence, const Factor& factor,
                ConstMatrixView adjoint, MatrixView whitened, MatrixView variables, Arena& work) {
  const Kernels& dense = kernels();
  dense.product_nt(whitened, Update::subtract, adjoint, factor.interface);
  dense.solve_rows_transposed(factor.whitening, whitened);
  if (variables.rows == 0) return;

  const int k = variables.rows, n = variables.cols;
  const ChildTotals below = totals(evidence.children);
  const MatrixView weights = work.matrix(k, n);
  const auto add = [&](int position, int size, int first, int count) {
    dense.product(variables.col_range(first, count), Update::add, weights.col_range(position, size),
                  prior.covariance.block(position, first, size, count));
  };
  dense.product_nt(variables, Update::set, adjoint, prior.loading);
  for_children(evidence.children, [&](const Link& link, int row, int position) {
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
    const double* solved = whitened[set] + below.measurements;
    for (const int position : evidence.observed) weights[set][position] += *solved++;
  }
  add(below.variables, n - below.variables, 0, n);
}

}  // namespace treefield
