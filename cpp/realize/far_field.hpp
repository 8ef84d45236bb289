// The covariance of two interfaces, from their weights on a grid of p × p points each.
#pragma once

#include "dense/view.hpp"

namespace treefield::realize {

// A table holds the correlations at l × l lags. Row (i, j) of `carry` interpolates them to the lag from point
// i to point j, along either axis.
void far_covariances(ConstMatrixView weights,          // (r, p²)
                     ConstMatrixView carry,            // (p², l)
                     int count, const double* tables,  // (count, l, l)
                     double* covariances);             // (count, r, r), written

}  // namespace treefield::realize
