// The arithmetic of banded covariance propagation (Frakt and Willsky, sections 6 and 7), over lists of pairs
// of nodes.
#pragma once

#include <cstdint>
#include <span>

#include "dense/view.hpp"
#include "parallel/run.hpp"

namespace treefield {

// Matrices of one shape, one after another.
template <typename T>
struct Stack {
  T* data = nullptr;
  std::int64_t count = 0;
  int rows = 0, cols = 0;

  BasicView<T> operator[](std::int64_t index) const { return {data + index * rows * cols, rows, cols}; }
};

// The covariances between the states of some pairs of nodes. Pairs may share a block.
struct PairBlocks {
  Stack<const double> blocks;
  std::span<const std::int64_t> index;  // each pair's block; ~i stands for the transpose of block i
};

// What each node passes to its parent: the first `rank` rows of its map, placed at `offset` in that state.
struct Reductions {
  Stack<const double> maps;
  std::span<const std::int64_t> rank, offset;
};

// For each pair (a, b) with covariance C, writes map(a) C map(b)ᵀ at its place in band[target] (eq. 24).
void propagate(const PairBlocks& pairs, std::span<const std::int64_t> a, std::span<const std::int64_t> b,
               const Reductions& reductions, Stack<double> band, std::span<const std::int64_t> target,
               Run& run);

// For each pair, adds (W C)(W C)ᵀ to gram[node], where W = whiten[node] (proposition 5). `node` must not
// fall.
void add_gram(const PairBlocks& pairs, std::span<const std::int64_t> node, Stack<const double> whiten,
              Stack<double> gram, Run& run);

}  // namespace treefield
