#include <algorithm>
#include <cmath>

#include "bindings/levels.hpp"
#include "realize/far_field.hpp"
#include "realize/forms.hpp"
#include "realize/interface.hpp"

namespace treefield::bindings {
namespace {

constexpr int kSide = realize::kTableSide;

MatrixView writable(Array<double>& array) {
  return {array.mutable_data(), static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1))};
}

py::tuple next_interface(const Array<double>& table, const std::vector<int>& places,
                         const std::vector<double>& signs, int rank, double noise) {
  const int r = static_cast<int>(places.size());
  require(table.size() == py::ssize_t{kSide * kSide} * r * r && signs.size() == places.size() &&
              std::ranges::all_of(places, [&](int place) { return place >= 0 && place < r; }),
          "the table and the turn do not fit together");
  require(rank > 0 && rank <= 4 * r, "a node's rank is at most that of its children together");
  Array<double> basis({rank, 4 * r}), next({kSide, kSide, rank, rank}), siblings({4 * rank, 4 * rank});
  const realize::Table children{const_cast<double*>(table.data()), r}, own{next.mutable_data(), rank};
  const MatrixView rows = writable(basis), covariance = writable(siblings);
  int evens = 0;
  run_released(1, py::none(), [&](Run&) {
    evens = realize::next_interface(children, {places, signs}, noise, rows, own, covariance);
  });
  return py::make_tuple(basis, evens, next, siblings);
}

Array<double> far_covariances(const Array<double>& weights, const Array<double>& carry,
                              const Array<double>& tables) {
  const ConstMatrixView moments = view(weights), between = view(carry);
  const int side = static_cast<int>(std::sqrt(moments.cols));
  require(side * side == moments.cols && between.rows == moments.cols && tables.ndim() == 3 &&
              tables.shape(1) == between.cols && tables.shape(2) == between.cols,
          "the moments and the tables do not fit together");
  const int count = static_cast<int>(tables.shape(0));
  Array<double> result({count, moments.rows, moments.rows});
  double* out = result.mutable_data();
  run_released(1, py::none(),
               [&](Run&) { realize::far_covariances(moments, between, count, tables.data(), out); });
  return result;
}

py::object forms(const Levels& levels, double noise) {
  const auto priors = checked<NodePrior>(levels);
  require(priors.back().loading.cols == 0, "the root has no interface");
  Levels arrays;
  std::vector<realize::Form> views;
  for (const NodePrior& prior : priors) {
    const ConstMatrixView loading = prior.loading;
    require(loading.cols <= loading.rows && loading.rows > 0, "the levels of a quadtree do not fit together");
    auto& [precision, summary] = arrays.emplace_back(Array<double>({loading.rows, loading.rows}),
                                                     Array<double>({loading.rows, loading.cols}));
    views.push_back({writable(precision), writable(summary)});
  }
  std::vector<double> pivots(priors.size());
  bool usable = false;
  run_released(1, py::none(),
               [&](Run&) { usable = realize::write_forms(priors, noise, views, pivots.data()); });
  return usable ? py::object(py::make_tuple(arrays, pivots)) : py::none();
}

}  // namespace

void bind_realize(py::module_ module) {
  module.attr("REACH") = realize::kReach;
  module.def("next_interface", &next_interface);
  module.def("far_covariances", &far_covariances);
  module.def("forms", &forms);
}

}  // namespace treefield::bindings
