// A tree's precision on a wholly observed image, as one term for each node (see mar/gap_sweeps.hpp).
#pragma once

#include <span>

#include "mar/sweeps.hpp"

namespace treefield::realize {

struct Form {
  MatrixView precision;  // (n, n): a node adds vᵀ precision v to yᵀK⁻¹y
  MatrixView summary;    // (n, r): its parent's variables hold vᵀ summary
};

// Writes the form of each level, leaves first, and the least share of a measurement's variance there that
// those before it leave. Returns false if the forms are too ill-conditioned to use.
bool write_forms(std::span<const NodePrior> levels, double noise, std::span<const Form> forms,
                 double* least_pivots);

}  // namespace treefield::realize
