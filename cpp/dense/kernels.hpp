// Dense kernels for matrices of a few to a few hundred rows, where a BLAS call costs more than its
// arithmetic. Any size may be zero. An output never overlaps an input.
#pragma once

#include "dense/view.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

enum class Update { set, add, subtract };

template <typename T>
struct BasicKernels {
  using Out = const Matrix<T>&;
  using In = const ConstMatrix<T>&;
  using Upper = const BasicTriangle<T>&;

  void (*fill)(Out c, T value);
  void (*copy)(Out c, In a);
  void (*transpose)(Out c, In a);

  // Row i of c is row picks[i] of A.
  void (*pick_rows)(Out c, In a, const int* picks);

  // Column j of c is column picks[j] of A.
  void (*pick_columns)(Out c, In a, const int* picks);

  // c[i, j] = A[picks[i], picks[j]]. Only the diagonal and what is above it are sure to be written.
  void (*pick_symmetric)(Out c, In a, const int* picks);

  // c = a B for one row a. Returns a · also, unless that is null; it may be c.
  T (*row_product)(T* c, const T* a, In b, const T* also);

  // c = A B, c = Aᵀ B and c = A Bᵀ. The last is for an A of few rows.
  void (*product)(Out c, Update update, In a, In b);
  void (*product_tn)(Out c, Update update, In a, In b);
  void (*product_nt)(Out c, Update update, In a, In b);

  // c = A B for a square A that is zero below its diagonal.
  void (*product_upper)(Out c, In a, In b);

  // c = A B for a square B that is zero above its diagonal.
  void (*product_lower)(Out c, In a, In b);

  // c = Aᵀ B where that is symmetric. Only the diagonal and what is above it are sure to be written.
  void (*product_symmetric)(Out c, Update update, In a, In b);

  // Copies the upper triangle onto the lower.
  void (*mirror)(Out c);

  // c[j] -= Σᵢ A[i, j] B[i, j].
  void (*subtract_column_dots)(T* c, In a, In b);

  // Factors UᵀU = G in place, from G's upper triangle. Drops each row whose pivot is no more than tolerance
  // times its diagonal entry.
  void (*cholesky)(Upper g, T tolerance);

  // Writes rows of F with FᵀF ≈ G, largest pivot first, until what is left of the diagonal is at most the
  // tolerance and their count is a multiple of `step`, or F is full. Returns that count. `rounding` is
  // the error in G, if it is more than that of its largest entry.
  int (*pivoted_cholesky)(Out f, int* pivots, In g, T tolerance, T rounding, int step);

  // c = U⁻ᵀ, with its zeros.
  void (*invert)(Out c, Upper u);

  // In place: x = U⁻ᵀ x, x = x U⁻¹ and x = x U⁻ᵀ. The last two are for an x of few rows.
  void (*solve_columns)(Upper u, Out x);
  void (*solve_rows)(Upper u, Out x);
  void (*solve_rows_transposed)(Upper u, Out x);
};

using Kernels = BasicKernels<double>;

TREEFIELD_DECLARE(extern const Kernels kKernels;)
TREEFIELD_DECLARE(namespace single { extern const BasicKernels<float> kKernels; })

template <typename T = double>
const BasicKernels<T>& kernels() {
  if constexpr (std::is_same_v<T, double>) {
    return TREEFIELD_SELECT(kKernels);
  } else {
    return TREEFIELD_SELECT(single::kKernels);
  }
}

// c += sign A Bᵀ, for few rows. In single precision there are two at most.
template <typename T>
void add_products(MatrixView c, int sign, ConstMatrix<T> a, ConstMatrix<T> b) {
  if constexpr (std::is_same_v<T, double>) {
    kernels().product_nt(c, sign > 0 ? Update::add : Update::subtract, a, b);
  } else {
    T products[4];
    kernels<T>().product_nt({products, c.rows, c.cols}, Update::set, a, b);
    for (int i = 0; i < c.rows * c.cols; ++i) c[i / c.cols][i % c.cols] += sign * products[i];
  }
}

// Factors in place, and tells whether the matrix was positive definite.
inline bool factor_whole(const Triangle& matrix) {
  kernels().cholesky(matrix, 0);
  return std::all_of(matrix.reciprocal, matrix.reciprocal + matrix.upper.rows,
                     [](double each) { return each > 0; });
}

// The least variance that a variable has left, given those before it.
inline double least_pivot(const Triangle& factor) {
  const double largest = *std::max_element(factor.reciprocal, factor.reciprocal + factor.upper.rows);
  return 1 / (largest * largest);
}

}  // namespace treefield
