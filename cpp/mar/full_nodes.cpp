#include "mar/full_nodes.hpp"

#include <algorithm>
#include <limits>

#include "dense/kernels.hpp"

namespace treefield {

FullNode full_node(const Factor& complete, bool leaf, Arena& kept, Arena& work) {
  const Kernels& dense = kernels();
  const int m = complete.measurements(), r = complete.interface.cols, n = complete.variables.cols;
  if (!complete.sent.triangular) return {};
  // The usual steps, for data that are the identity.
  const MatrixView whitened = work.matrix(m, m), effect = work.matrix(m, r + n);
  dense.fill(whitened, 0);
  for (int i = 0; i < m; ++i) whitened[i][i] = 1;
  sweep_up(complete, whitened, effect.col_range(0, r));
  own_mean(complete, whitened, effect.col_range(r, n));
  const MatrixView precision = work.matrix(leaf ? m : 0, leaf ? m : 0);
  dense.product_nt(precision, Update::set, whitened, whitened);
  return {kept.copy<float>(effect), kept.copy<float>(precision)};
}

BasicFactor<float> remove_pixels(const FullNode& full, const BasicFactor<float>& complete,
                                 std::span<const int> missing, ConstMatrix<float> data, Matrix<float> effect,
                                 Arena& kept, Arena& work) {
  const auto& dense = kernels<float>();
  const int s = static_cast<int>(missing.size()), n = data.cols, r = effect.cols - n;
  const BasicTriangle<float> whitening{work.matrix<float>(s, s), work.array<float>(s)};
  const Matrix<float> lost = work.matrix<float>(s, r + n), rows = work.matrix<float>(s, n),
                      whitened = work.matrix<float>(data.rows, s);
  dense.pick_symmetric(whitening.upper, full.precision, missing.data());
  dense.cholesky(whitening, 0);
  dense.pick_rows(lost, full.effect, missing.data());
  dense.solve_columns(whitening, lost);
  dense.pick_rows(rows, full.precision, missing.data());
  dense.product_nt(whitened, Update::set, data, rows);
  dense.solve_rows(whitening, whitened);
  dense.product(effect, Update::subtract, whitened, lost);

  // What is sent had unit covariance, and is whitened again. The excess outweighs rounding, as in `condense`.
  const ConstMatrix<float> of_sent = lost.col_range(0, r), of_pixels = lost.col_range(r, n);
  const BasicTriangle<float> left{work.matrix<float>(r, r), work.array<float>(r)};
  const float rounding = (r + 4) * std::numeric_limits<float>::epsilon();
  dense.fill(left.upper, 0);
  for (int i = 0; i < r; ++i) left.upper[i][i] = 1 + rounding;
  dense.product_symmetric(left.upper, Update::subtract, of_sent, of_sent);
  dense.cholesky(left, rounding / 8);
  dense.solve_rows(left, effect.col_range(0, r));
  for (int i = 1; i < r; ++i) std::fill_n(left.upper[i], i, 0.0f);
  const Matrix<float> measure = kept.matrix<float>(r, r), of_interface = work.matrix<float>(s, r);
  dense.product_upper(measure, left.upper, complete.sent.measure);

  const Matrix<float> carried = kept.matrix<float>(r, n), locals = kept.matrix<float>(1, n);
  dense.product(of_interface, Update::set, of_sent, complete.sent.measure);
  dense.copy(carried, complete.gain.carried);
  dense.product_tn(carried, Update::add, of_interface, of_pixels);
  dense.fill(locals, 0);
  dense.subtract_column_dots(locals[0], of_pixels, of_pixels);
  for (int j = 0; j < n; ++j) locals[0][j] = complete.gain.locals[0][j] - locals[0][j];
  BasicFactor<float> factor;
  factor.sent = {measure, true};
  factor.gain = {carried, complete.gain.children, locals};
  return factor;
}

}  // namespace treefield
