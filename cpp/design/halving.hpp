// Orders points as the leaves of a balanced binary tree of compact groups.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "parallel/run.hpp"

namespace treefield::design {

// Group k of level j is order[(k n) >> j : ((k + 1) n) >> j]. Each is cut across its longest side.
void halving_order(std::span<const double> points,  // (n, dim), finite; n below 2^31
                   std::size_t dim,
                   std::span<std::int64_t> order,  // (n,), written
                   Run& run);

}  // namespace treefield::design
