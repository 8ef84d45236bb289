#include <algorithm>
#include <limits>

#include "bindings/common.hpp"
#include "dense/arena.hpp"
#include "design/halving.hpp"
#include "design/prediction.hpp"
#include "design/stations.hpp"
#include "design/tree.hpp"

namespace treefield::bindings {

namespace {

using design::Node;

constexpr std::size_t kRowsPerTask = 32;

template <typename T>
std::span<const T> view(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <typename T>
std::span<T> writable(Array<T>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

void require_nodes(const Array<Node>& numbers, Node lowest) {
  require(numbers.size() > 0 && numbers.size() <= std::numeric_limits<Node>::max(), "bad number of nodes");
  const auto [low, high] = std::minmax_element(numbers.data(), numbers.data() + numbers.size());
  require(*low >= lowest && *high < numbers.size(), "node number out of range");
}

design::Tree tree_of(const Array<Node>& parent, const Array<Node>& order, const Array<double>& gain,
                     const Array<double>& variance, const Array<bool>& marks) {
  require(order.size() == parent.size() && gain.size() == parent.size() && variance.size() == parent.size() &&
              marks.size() == parent.size(),
          "a tree's arrays differ in size");
  require_nodes(parent, -1);
  require_nodes(order, 0);
  return {view(parent), view(order), view(gain), view(variance)};
}

Array<Node> depth_first_order(const Array<Node>& parent, Node root) {
  require_nodes(parent, -1);
  require(root >= 0 && root < parent.size() && parent.data()[root] == -1, "not a root");
  std::vector<Node> order;
  run_released(1, py::none(), [&](Run& run) { order = design::depth_first_order(view(parent), root, run); });
  return Array<Node>(static_cast<py::ssize_t>(order.size()), order.data());
}

py::tuple estimate_root(const Array<Node>& parent, const Array<Node>& order, const Array<double>& gain,
                        const Array<double>& variance, const Array<bool>& chosen) {
  const design::Tree tree = tree_of(parent, order, gain, variance, chosen);
  Array<double> weights(parent.size());
  const auto out = writable(weights);
  double information = 0.0;
  run_released(1, py::none(),
               [&](Run& run) { information = design::estimate_root(tree, view(chosen), out, run); });
  return py::make_tuple(information, weights);
}

py::tuple water_fill(const Array<Node>& parent, const Array<Node>& order, const Array<double>& gain,
                     const Array<double>& variance, const Array<bool>& allowed, py::ssize_t n) {
  const design::Tree tree = tree_of(parent, order, gain, variance, allowed);
  require(n >= 0 && n <= std::count(allowed.data(), allowed.data() + allowed.size(), true), "too few leaves");
  Array<Node> picks(n);
  Array<double> information(n);
  const auto picks_out = writable(picks);
  const auto information_out = writable(information);
  run_released(1, py::none(),
               [&](Run& run) { design::water_fill(tree, view(allowed), picks_out, information_out, run); });
  return py::make_tuple(picks, information);
}

Array<std::int64_t> halving_order(const Array<double>& points) {
  require(points.ndim() == 2 && points.shape(1) > 0 && points.shape(0) <= std::numeric_limits<Node>::max(),
          "points must be (n, dim)");
  const auto dim = static_cast<std::size_t>(points.shape(1));
  Array<std::int64_t> order(points.shape(0));
  const auto out = writable(order);
  run_released(1, py::none(), [&](Run& run) { design::halving_order(view(points), dim, out, run); });
  return order;
}

template <typename Body>
void for_each_row(std::size_t rows, int threads, Body&& body) {
  run_released(threads, py::none(), [&](Run& run) {
    run.for_each((rows + kRowsPerTask - 1) / kRowsPerTask, [&](std::size_t task, int) {
      const std::size_t end = std::min(rows, (task + 1) * kRowsPerTask);
      for (std::size_t row = task * kRowsPerTask; row < end; ++row) body(row);
    });
  });
}

void add_outer(py::array_t<double, py::array::c_style> matrix, const Array<double>& left,
               const Array<double>& right, int threads) {
  require(matrix.size() == left.size() * right.size(), "shapes differ");
  double* entries = matrix.mutable_data();
  const auto factors = view(left), change = view(right);
  const auto kernel = TREEFIELD_SELECT(add_scaled);
  for_each_row(factors.size(), threads, [&](std::size_t row) {
    kernel(entries + row * change.size(), factors[row], change.data(), change.size());
  });
}

py::tuple score_candidates(const Array<double>& matrix, const Array<double>& left, const Array<double>& right,
                           const Array<double>& precision, const Array<double>& variance, int threads) {
  require(matrix.size() == left.size() * right.size() && precision.size() == left.size() &&
              variance.size() == right.size(),
          "shapes differ");
  Array<double> total(left.size()), largest(left.size());
  const auto totals = writable(total), tops = writable(largest);
  const auto entries = view(matrix), factors = view(left), change = view(right);
  const auto precisions = view(precision), variances = view(variance);
  const auto kernel = TREEFIELD_SELECT(score_candidate);
  for_each_row(factors.size(), threads, [&](std::size_t row) {
    kernel(entries.data() + row * change.size(), factors[row], change.data(), precisions[row],
           variances.data(), change.size(), totals[row], tops[row]);
  });
  return py::make_tuple(total, largest);
}

ConstMatrixView matrix_of(const Array<double>& array) {
  require(array.ndim() == 2 && array.shape(0) < (1 << 30) && array.shape(1) < (1 << 30), "not a matrix");
  return {array.data(), static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1))};
}

py::tuple explain(const std::vector<std::tuple<int, double, double>>& model, const Array<double>& stations,
                  const Array<double>& whitener, const Array<double>& vectors, const Array<double>& places) {
  std::vector<CovarianceTerm> terms;
  for (const auto& [shape, variance, rate] : model) {
    require(shape >= 0 && shape <= static_cast<int>(Shape::spherical), "unknown shape");
    terms.push_back({static_cast<Shape>(shape), variance, rate});
  }
  const KrigingFactors factors{terms, matrix_of(stations), matrix_of(whitener), matrix_of(vectors)};
  const ConstMatrixView targets = matrix_of(places);
  const int n = factors.stations.rows;
  require(factors.whitener.rows == n && factors.whitener.cols == n && factors.vectors.cols == n &&
              targets.cols == factors.stations.cols,
          "shapes differ");
  Array<double> squares(targets.rows), products({factors.vectors.rows, targets.rows});
  double* squares_out = squares.mutable_data();
  const MatrixView products_out(products.mutable_data(), factors.vectors.rows, targets.rows);
  run_released(1, py::none(), [&](Run&) {
    Arena arena;
    const MatrixView scratch = arena.matrix(2 * n + targets.cols, kTargetsAtOnce);
    for (int first = 0; first < targets.rows; first += kTargetsAtOnce) {
      const int count = std::min(kTargetsAtOnce, targets.rows - first);
      TREEFIELD_SELECT(explain_targets)(factors, targets.row_range(first, count), scratch,
                                        squares_out + first, products_out.col_range(first, count));
    }
  });
  return py::make_tuple(squares, products);
}

}  // namespace

void bind_design(py::module_ module) {
  module.def("depth_first_order", &depth_first_order);
  module.def("estimate_root", &estimate_root);
  module.def("water_fill", &water_fill);
  module.def("explain", &explain);
  module.def("halving_order", &halving_order);
  module.def("add_outer", &add_outer, py::arg("matrix").noconvert(), py::arg("left"), py::arg("right"),
             py::arg("threads"));
  module.def("score_candidates", &score_candidates);
}

}  // namespace treefield::bindings
