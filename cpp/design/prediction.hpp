// The inner loop of dense kriging (Cabannes, equation 2.2): covariances from stations to a few targets are
// made, whitened and summed while they are in cache.
#pragma once

#include <span>

#include "dense/view.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

enum class Shape { exponential, matern32, matern52, gaussian, spherical };

// variance * shape(rate * distance)
struct CovarianceTerm {
  Shape shape;
  double variance;
  double rate;
};

struct KrigingFactors {
  std::span<const CovarianceTerm> terms;
  ConstMatrixView stations;  // (n, dim)
  ConstMatrixView whitener;  // (n, n), zero above the diagonal
  ConstMatrixView vectors;   // (q, n)
};

inline constexpr int kTargetsAtOnce = 24;

// With u = whitener * (the covariances of a target with the stations), writes -u'u and vectors * u.
TREEFIELD_DECLARE(void explain_targets(const KrigingFactors& factors,
                                       ConstMatrixView targets,  // (m, dim), m ≤ kTargetsAtOnce
                                       MatrixView scratch,       // (2 n + dim, kTargetsAtOnce)
                                       double* squares,          // (m,), written
                                       MatrixView products);)    // (q, m), written

}  // namespace treefield
