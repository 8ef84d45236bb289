#include "realize/far_field.hpp"

#include <cmath>

#include "dense/arena.hpp"
#include "dense/kernels.hpp"

namespace treefield::realize {

void far_covariances(ConstMatrixView weights, ConstMatrixView carry, int count, const double* tables,
                     double* covariances) {
  const Kernels& dense = kernels();
  const int r = weights.rows, n = weights.cols, p = static_cast<int>(std::sqrt(n)), l = carry.cols;
  Arena arena;
  const MatrixView carried = arena.matrix(l, n), across = arena.matrix(l, n), slab = arena.matrix(p, n),
                   points = arena.matrix(n, n), columns = arena.matrix(n, r), half = arena.matrix(n, r);
  dense.transpose(carried, carry);
  dense.transpose(columns, weights);
  for (int k = 0; k < count; ++k, tables += l * l, covariances += r * r) {
    dense.product(across, Update::set, {tables, l, l}, carried);
    for (int i = 0; i < p; ++i) {
      dense.product(slab, Update::set, carry.row_range(i * p, p), across);
      for (int j = 0; j < p; ++j) dense.copy(points.block(i * p, j * p, p, p), {slab[j], p, p});
    }
    dense.product(half, Update::set, points, columns);
    dense.product({covariances, r, r}, Update::set, weights, half);
  }
}

}  // namespace treefield::realize
