// One step up in the realization of a stationary covariance (see image/_engine/_realization.py).
#pragma once

#include <span>

#include "dense/arena.hpp"

namespace treefield::realize {

inline constexpr int kReach = 3;
inline constexpr int kTableSide = 2 * kReach + 1;

// The covariance of a node's interface with that of each node up to kReach away, (7, 7, r, r).
struct Table {
  double* data;
  int rank;

  MatrixView at(int down, int across) const {
    return {data + std::ptrdiff_t{(down + kReach) * kTableSide + across + kReach} * rank * rank, rank, rank};
  }
};

// A half turn of a node makes variable i of its interface signs[i] times variable places[i].
struct Turn {
  std::span<const int> places;
  std::span<const double> signs;
};

// Writes the combinations of four siblings' interfaces that are most correlated with the ring of nodes around
// them, and the table of those as far as nodes touch. Both sides are taken as noisy: otherwise a smooth field
// spends its rank on details that no data can show.
//
// Returns how many of the combinations, the first, a half turn keeps. It negates the others.
int next_interface(const Table& children, const Turn& turn, double noise,
                   MatrixView basis,  // (r, 4 r_child), orthonormal
                   const Table& table,
                   MatrixView siblings);  // (4 r, 4 r): the covariance of four of the new interfaces

}  // namespace treefield::realize
