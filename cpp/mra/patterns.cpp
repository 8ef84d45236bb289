#include "mra/patterns.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace treefield::mra {
namespace {

constexpr std::size_t kSlots = 1 << 13, kMaxPatterns = kSlots / 2, kBlocksPerTask = 1 << 16;

// Groups the blocks first to last by their times less the first. Patterns past kMaxPatterns go to `rest`.
std::vector<std::vector<Index>> group(const Stage& stage, const double* times, std::size_t first,
                                      std::size_t last, std::vector<Index>& rest) {
  std::vector<std::vector<Index>> members;
  std::vector<double> patterns, lags(stage.size);
  std::vector<int> slots(kSlots, -1);
  for (std::size_t block = first; block < last; ++block) {
    const Index* const points = stage.points + block * stage.size;
    std::uint64_t hash = 0;
    for (int i = 0; i < stage.size; ++i) {
      lags[i] = times[points[i]] - times[points[0]];
      hash = std::rotl(hash, 7) + std::bit_cast<std::uint64_t>(lags[i]);
    }
    std::size_t slot = (hash ^ hash >> 32) * 0x9e3779b97f4a7c15 >> (64 - std::countr_zero(kSlots));
    while (slots[slot] >= 0 && !std::equal(lags.begin(), lags.end(), &patterns[slots[slot] * lags.size()])) {
      slot = (slot + 1) % kSlots;
    }
    if (slots[slot] < 0 && members.size() < kMaxPatterns) {
      slots[slot] = static_cast<int>(members.size());
      members.emplace_back();
      patterns.insert(patterns.end(), lags.begin(), lags.end());
    }
    (slots[slot] < 0 ? rest : members[slots[slot]]).push_back(static_cast<Index>(block));
  }
  return members;
}

// The sum over the blocks of v v', where v lists a block's values column by column.
std::vector<double> scatter(const Stage& stage, const std::vector<Index>& blocks,
                            const std::vector<const double*>& columns, bool differences, Run& run) {
  const std::size_t width = columns.size() * stage.size;
  std::vector<double> total(width * width), tile(width * kTile);
  for (std::size_t first = 0; first < blocks.size(); first += kTile) {
    if (first % (4 * kTile) == 0) run.checkpoint();
    const std::size_t count = std::min(kTile, blocks.size() - first);
    if (count < kTile) std::fill(tile.begin(), tile.end(), 0.0);
    for (std::size_t member = 0; member < count; ++member) {
      const Index* const points =
          stage.points + static_cast<std::size_t>(blocks[first + member]) * stage.size;
      std::size_t to = member;
      for (const double* column : columns) {
        const double level = differences ? column[points[0]] : 0;
        for (int i = 0; i < stage.size; ++i, to += kTile) tile[to] = column[points[i]] - level;
      }
    }
    TREEFIELD_SELECT(add_row_products)(tile.data(), width, total.data());
  }
  for (std::size_t a = 0; a < width; ++a) {
    for (std::size_t b = 0; b < a; ++b) total[b * width + a] = total[a * width + b];
  }
  return total;
}

// Appends vectors whose outer products add up to `matrix`, by Cholesky's method with pivoting, and returns
// their number: at least one.
std::size_t append_root(std::vector<double> matrix, std::size_t width, std::vector<double>& out) {
  std::vector<double> original(width);
  for (std::size_t i = 0; i < width; ++i) original[i] = matrix[i * width + i];
  std::size_t rank = 0;
  for (; rank < width; ++rank) {
    std::size_t pivot = width;
    double best = 1e-14;
    for (std::size_t i = 0; i < width; ++i) {
      if (matrix[i * width + i] > best * original[i]) best = matrix[i * width + i] / original[pivot = i];
    }
    if (pivot == width) break;
    const double scale = 1 / std::sqrt(matrix[pivot * width + pivot]);
    for (std::size_t i = 0; i < width; ++i) out.push_back(matrix[pivot * width + i] * scale);
    const double* const root = &out[out.size() - width];
    for (std::size_t a = 0; a < width; ++a) {
      for (std::size_t b = 0; b < width; ++b) matrix[a * width + b] -= root[a] * root[b];
    }
  }
  if (rank == 0) out.insert(out.end(), width, 0.0);
  return std::max<std::size_t>(rank, 1);
}

template <typename T>
void append(std::vector<T>& to, const std::vector<T>& from) {
  to.insert(to.end(), from.begin(), from.end());
}

}  // namespace

CondensedStage condense(const Stage& stage, const double* times, const std::vector<const double*>& columns,
                        bool differences, Run& run) {
  const std::size_t width = columns.size() * stage.size;
  std::vector<CondensedStage> parts((stage.count + kBlocksPerTask - 1) / kBlocksPerTask);
  run.for_each(parts.size(), [&](std::size_t task, int) {
    CondensedStage& part = parts[task];
    const std::size_t first = task * kBlocksPerTask, last = std::min(first + kBlocksPerTask, stage.count);
    for (const std::vector<Index>& blocks : group(stage, times, first, last, part.kept)) {
      if (blocks.size() <= 2 * width) {
        append(part.kept, blocks);
        continue;
      }
      const std::size_t rank =
          append_root(scatter(stage, blocks, columns, differences, run), width, part.values);
      const Index* const points = stage.points + static_cast<std::size_t>(blocks[0]) * stage.size;
      for (std::size_t copy = 0; copy < rank; ++copy) {
        for (int i = 0; i < stage.size; ++i) part.times.push_back(times[points[i]]);
        part.weights.push_back(static_cast<double>(blocks.size()) / static_cast<double>(rank));
      }
    }
    std::sort(part.kept.begin(), part.kept.end());
  });
  CondensedStage whole;
  for (const CondensedStage& part : parts) {
    append(whole.times, part.times);
    append(whole.values, part.values);
    append(whole.weights, part.weights);
    append(whole.kept, part.kept);
  }
  return whole;
}

}  // namespace treefield::mra
