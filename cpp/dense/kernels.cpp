// One unit, so that the kernels can share their tiles inline.
#include "dense/kernels.hpp"

#include "dense/moves.hpp"
#include "dense/products.hpp"
#include "dense/triangles.hpp"

namespace treefield::TREEFIELD_DENSE {

const BasicKernels<Real> kKernels = {fill,
                                     copy,
                                     transpose,
                                     pick_rows,
                                     pick_columns,
                                     pick_symmetric,
                                     row_product,
                                     product,
                                     product_tn,
                                     product_nt,
                                     product_upper,
                                     product_lower,
                                     product_symmetric,
                                     mirror,
                                     subtract_column_dots,
                                     cholesky,
                                     pivoted_cholesky,
                                     invert,
                                     solve_columns,
                                     solve_rows,
                                     solve_rows_transposed};

}  // namespace treefield::TREEFIELD_DENSE
