#include "mar/propagation.hpp"

#include <algorithm>
#include <vector>

#include "dense/arena.hpp"
#include "dense/kernels.hpp"

namespace treefield {
namespace {

// Calls body(item, arena) for each item, in tasks of about equal work.
template <typename Body>
void for_items(std::size_t count, std::size_t work_per_item, Run& run, Body&& body) {
  const std::size_t step = 1 + (std::size_t{1} << 19) / (work_per_item + 256);
  std::vector<Arena> arenas(run.threads());
  run.for_each((count + step - 1) / step, [&](std::size_t task, int worker) {
    for (std::size_t item = task * step; item < std::min(count, (task + 1) * step); ++item) {
      arenas[worker].clear();
      body(item, arenas[worker]);
    }
  });
}

// out = left · C, for the covariance C of one pair.
void times_block(MatrixView out, ConstMatrixView left, const PairBlocks& pairs, std::size_t pair) {
  const std::int64_t index = pairs.index[pair];
  index >= 0 ? kernels().product(out, Update::set, left, pairs.blocks[index])
             : kernels().product_nt(out, Update::set, left, pairs.blocks[~index]);
}

}  // namespace

void propagate(const PairBlocks& pairs, std::span<const std::int64_t> a, std::span<const std::int64_t> b,
               const Reductions& reductions, Stack<double> band, std::span<const std::int64_t> target,
               Run& run) {
  const std::size_t size = pairs.blocks.rows;
  for_items(a.size(), size * size * reductions.maps.rows, run, [&](std::size_t pair, Arena& work) {
    const auto map = [&](std::int64_t node) {
      return reductions.maps[node].row_range(0, static_cast<int>(reductions.rank[node]));
    };
    const ConstMatrixView left = map(a[pair]), right = map(b[pair]);
    const MatrixView half = work.matrix(left.rows, left.cols);
    times_block(half, left, pairs, pair);
    const int row = static_cast<int>(reductions.offset[a[pair]]);
    const int col = static_cast<int>(reductions.offset[b[pair]]);
    kernels().product_nt(band[target[pair]].block(row, col, left.rows, right.rows), Update::set, half, right);
  });
}

void add_gram(const PairBlocks& pairs, std::span<const std::int64_t> node, Stack<const double> whiten,
              Stack<double> gram, Run& run) {
  const Kernels& dense = kernels();
  const int n = gram.rows;
  const std::size_t work_per_node = node.size() / std::max<std::size_t>(gram.count, 1) * n * n * n;
  for_items(gram.count, work_per_node, run, [&](std::int64_t at, Arena& work) {
    const MatrixView white = work.matrix(n, n), transposed = work.matrix(n, n);
    const auto [first, end] = std::equal_range(node.begin(), node.end(), at);
    for (auto pair = first; pair != end; ++pair) {
      times_block(white, whiten[at], pairs, pair - node.begin());
      dense.transpose(transposed, white);
      dense.product_symmetric(gram[at], Update::add, transposed, transposed);
    }
    dense.mirror(gram[at]);
  });
}

}  // namespace treefield
