// The prior of a NodeTree: its covariances from the dynamics, products with them, and draws.
#include <cmath>
#include <utility>

#include "dense/kernels.hpp"
#include "mar/node_tree.hpp"

namespace treefield {
namespace {

using Id = NodeTree::Id;

// What is left of a variable's prior variance below this share is rounding, and gets no noise.
constexpr double kDetermined = 1e-12;

// k numbers for every variable of the tree.
class Variables {
 public:
  Variables(const NodeTree& tree, int k) : tree_(tree), k_(k), data_(tree.first_variable(tree.size()) * k) {}

  MatrixView of(Id node) {
    return {data_.data() + tree_.first_variable(node) * k_, tree_.prior(node).covariance.rows, k_};
  }
  MatrixView locals(Id node) {
    return of(node).row_range(of(node).rows - tree_.locals(node), tree_.locals(node));
  }
  MatrixView interface(Id node) {
    if (tree_.parent(node) < 0) return {data_.data(), 0, k_};
    return of(tree_.parent(node)).row_range(tree_.position(node), tree_.prior(node).loading.cols);
  }

 private:
  const NodeTree& tree_;
  int k_;
  std::vector<double> data_;
};

// Adds B P Bᵀ to a symmetric matrix, or subtracts it.
void add_carried(MatrixView sum, Update update, ConstMatrixView b, ConstMatrixView p, Arena& work) {
  const Kernels& dense = kernels();
  const MatrixView transposed = work.matrix(b.cols, b.rows), carried = work.matrix(b.cols, b.rows);
  dense.transpose(transposed, b);
  dense.product(carried, Update::set, p, transposed);
  dense.product_symmetric(sum, update, transposed, carried);
  dense.mirror(sum);
}

// The covariance of v given u.
MatrixView innovation(const NodeTree& tree, Id node, Arena& work) {
  const NodePrior prior = tree.prior(node);
  const int n = prior.covariance.rows, r = prior.loading.cols, at = tree.position(node);
  const MatrixView result = work.matrix(n, n);
  kernels().copy(result, prior.covariance);
  if (r == 0) return result;
  const ConstMatrixView interface = tree.prior(tree.parent(node)).covariance.block(at, at, r, r);
  add_carried(result, Update::subtract, prior.loading, interface, work);
  return result;
}

// A factor U with UᵀU = covariance, by Cholesky's method with pivoting, which a singular matrix needs.
MatrixView square_root(ConstMatrixView covariance, ConstMatrixView prior, Arena& work) {
  const Kernels& dense = kernels();
  const int n = covariance.rows;
  const MatrixView u = work.matrix(n, n);
  double* left = work.array<double>(n);
  for (int i = 0; i < n; ++i) left[i] = covariance[i][i];
  int rank = 0;
  for (; rank < n; ++rank) {
    int pivot = -1;
    double share = kDetermined;
    for (int i = 0; i < n; ++i) {
      if (prior[i][i] > 0 && left[i] > share * prior[i][i]) share = left[pivot = i] / prior[i][i];
    }
    if (pivot < 0) break;
    const MatrixView row = u.row_range(rank, 1);
    dense.copy(row, covariance.row_range(pivot, 1));
    dense.product_tn(row, Update::subtract, u.block(0, pivot, rank, 1), u.row_range(0, rank));
    const double scale = 1 / std::sqrt(left[pivot]);
    for (int i = 0; i < n; ++i) {
      row[0][i] *= scale;
      left[i] -= row[0][i] * row[0][i];
    }
    left[pivot] = 0;
  }
  return u.row_range(0, rank);
}

}  // namespace

void autoregress(const NodeTree& tree, const double* innovations, double* covariances, Run& run) {
  const Kernels& dense = kernels();
  std::vector<ConstMatrixView> added;
  std::vector<MatrixView> out;
  for (Id node = 0; node < tree.size(); ++node) {
    const int n = tree.prior(node).loading.rows, r = tree.prior(node).loading.cols;
    added.emplace_back(std::exchange(innovations, innovations + r * r), r, r);
    out.emplace_back(std::exchange(covariances, covariances + n * n), n, n);
  }
  std::vector<Arena> arenas(run.threads());
  tree.downward(run, [&](Id part, int worker) {
    Arena& work = arenas[worker];
    for (const Id node : tree.members_downward(part)) {
      work.clear();
      dense.fill(out[node], 0.0);
      for (const Id child : tree.children(node)) {
        const int at = tree.position(child), r = added[child].rows;
        dense.copy(out[node].block(at, at, r, r), added[child]);
      }
      if (tree.parent(node) < 0) continue;
      const int at = tree.position(node), r = added[node].rows;
      add_carried(out[node], Update::add, tree.prior(node).loading,
                  out[tree.parent(node)].block(at, at, r, r), work);
    }
  });
}

void multiply(const NodeTree& tree, const double* columns, int k, double* out, Run& run) {
  const Kernels& dense = kernels();
  Variables weights(tree, k), products(tree, k);
  tree.upward(run, [&](Id part, int) {
    for (const Id node : tree.members(part)) {
      dense.copy(weights.locals(node), {columns + tree.first_local(node) * k, tree.locals(node), k});
      dense.product_tn(weights.interface(node), Update::set, tree.prior(node).loading, weights.of(node));
    }
  });
  tree.downward(run, [&](Id part, int) {
    for (const Id node : tree.members_downward(part)) {
      const NodePrior prior = tree.prior(node);
      const MatrixView product = products.of(node), weight = weights.of(node);
      const auto add = [&](int row, int rows, int col, int cols) {
        dense.product(product.row_range(row, rows), Update::add, prior.covariance.block(row, col, rows, cols),
                      weight.row_range(col, cols));
      };
      dense.product(product, Update::set, prior.loading, products.interface(node));
      // A child accounts for its own subtree, so its diagonal block is left out.
      const int n = product.rows, p = tree.locals(node);
      for (const Id child : tree.children(node)) {
        const int at = tree.position(child), r = tree.prior(child).loading.cols;
        add(at, r, 0, at);
        add(at, r, at + r, n - at - r);
      }
      add(n - p, p, 0, n);
      dense.copy({out + tree.first_local(node) * k, p, k}, products.locals(node));
    }
  });
}

void colour(const NodeTree& tree, const double* white, int k, double* out, Run& run) {
  const Kernels& dense = kernels();
  Variables draws(tree, k);
  std::vector<Arena> arenas(run.threads());
  tree.downward(run, [&](Id part, int worker) {
    Arena& work = arenas[worker];
    for (const Id node : tree.members_downward(part)) {
      work.clear();
      const NodePrior prior = tree.prior(node);
      const MatrixView root = square_root(innovation(tree, node, work), prior.covariance, work);
      dense.product(draws.of(node), Update::set, prior.loading, draws.interface(node));
      dense.product_tn(draws.of(node), Update::add, root,
                       {white + tree.first_variable(node) * k, root.rows, k});
      dense.copy({out + tree.first_local(node) * k, tree.locals(node), k}, draws.locals(node));
    }
  });
}

}  // namespace treefield
