// Sufficient statistics for times on a lattice.
//
// Under a process with stationary increments, blocks whose times differ by a shift share their factorization,
// and their data enter the likelihood only through the sum of their outer products. A few made-up blocks with
// the same sum stand in for all of them, for every value of the parameters.
#pragma once

#include <vector>

#include "mra/graph.hpp"
#include "parallel/run.hpp"
#include "simd/dispatch.hpp"

namespace treefield::mra {

// A stage whose blocks each have points of their own, in order.
struct CondensedStage {
  std::vector<double> times;    // (blocks, size)
  std::vector<double> values;   // (blocks, columns, size)
  std::vector<double> weights;  // (blocks)
  std::vector<Index> kept;      // the blocks of the original stage that are not stood in for
};

// With `differences`, values count only as differences from a block's first point.
CondensedStage condense(const Stage& stage, const double* times, const std::vector<const double*>& columns,
                        bool differences, Run& run);

inline constexpr std::size_t kTile = 128;  // blocks whose outer products are added together

}  // namespace treefield::mra

namespace treefield {

TREEFIELD_DECLARE(
    // Adds tile × tile' to the lower triangle of `total`.
    void add_row_products(const double* tile,  // (rows, kTile)
                          std::size_t rows, double* total);)

}  // namespace treefield
