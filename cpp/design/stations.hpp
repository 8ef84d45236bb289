// The two passes of network design over the error covariance between candidates and targets. Both apply the
// update theorem (Cabannes, theorem 2.1), under which a station changes that covariance by an outer product.
#pragma once

#include <cstddef>

#include "simd/dispatch.hpp"

namespace treefield {

TREEFIELD_DECLARE(
    // row += factor * change, each (targets,).
    void add_scaled(double* row, double factor, const double* change, std::size_t targets);

    // With drop = (row + factor * change)^2 * precision, the fall in error variance that a candidate brings
    // to each target, writes the sum of drop and the largest of variance - drop.
    void score_candidate(const double* row, double factor, const double* change, double precision,
                         const double* variance, std::size_t targets, double& total, double& largest);)

}  // namespace treefield
