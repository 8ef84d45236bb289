// Factorizations by reflections and rotations, for matrices of up to a few hundred rows.
#pragma once

#include "dense/arena.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

struct Eigen {
  double* values;      // (n), the largest first
  MatrixView vectors;  // (n, n), one in each row
};

struct Orthonormal {
  MatrixView basis;     // Q, (n, r)
  MatrixView triangle;  // R, (r, r), with its zeros
};

// The first is for a symmetric matrix, and the second for one with no more columns than rows, which is Q R.
TREEFIELD_DECLARE(Eigen symmetric_eigen(ConstMatrixView matrix, Arena& arena);
                  Orthonormal orthonormalize(ConstMatrixView matrix, Arena& arena);)

}  // namespace treefield
