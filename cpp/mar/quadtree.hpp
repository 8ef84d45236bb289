// A stationary model on a quadtree: all nodes of a level share one prior.
//
// The unit of work is a subtree. One call sweeps a grid of subtrees, from their roots at one level down to
// either the pixels or the messages of a lower level. Nothing but messages passes between calls: the way down
// factors each subtree again, while it fits in cache. The result does not depend on where the tree is cut.
#pragma once

#include <array>
#include <vector>

#include "mar/pixels.hpp"
#include "mar/sweeps.hpp"
#include "parallel/run.hpp"

namespace treefield {

// One record of `size` numbers for each node of a grid.
//   A message is: log det K, yᵀK⁻¹y (k, k), the kind of its link, the link's rows, its data (k, r), R (r, r).
//   An adjoint is: λ (k, r), then Λ (r, r) if variances are wanted.
struct Records {
  double* data = nullptr;
  Index rows = 0, cols = 0, size = 0;

  double* at(Index row, Index col) const { return data + (row * cols + col) * size; }
};

// Factors kept between sweeps over one mask, so that further data cost only matrix-vector products.
// The first upward sweep fills it.
struct Memo {
  Memo() = default;
  Memo(Memo&&) = default;
  Memo& operator=(Memo&&) = default;

  struct Subtree {
    Arena arena;
    std::vector<const Factor*> factors;
  };
  std::vector<Subtree> subtrees;
};

// The subtrees of one call, and what lies at their bottom.
struct Tier {
  int level = 0;  // of the roots; leaves are level 0
  int sets = 0;   // k
  Memo* memo = nullptr;

  const Window* window = nullptr;  // either pixels,
  Index top = 0, left = 0;         // with the first root's corner at this place in the window,

  int bottom = -1;  // or the messages of this level
  Records messages;
};

class Quadtree {
 public:
  // Copies the priors, leaves first. The sweeps use max(noise · noise_scale, least_noise). Subtrees that are
  // wholly missing, or wholly observed with common_noise, share their factors.
  Quadtree(const std::vector<NodePrior>& levels, double noise_scale, double least_noise, double common_noise);

  int levels() const { return static_cast<int>(levels_.size()); }
  int rank(int level) const { return levels_[level].prior.loading.cols; }
  Index message_size(int level, int sets) const;
  Index adjoint_size(int level, int sets, bool variance) const;

  // Writes each root's message.
  void up(const Tier& tier, const Records& messages, Run& run) const;

  // From each root's adjoint, adds the pixels' results to the canvas, or writes the bottom level's adjoints.
  void down(const Tier& tier, const Records& adjoints, bool variance, const Canvas* canvas,
            const Records& below, Run& run) const;

 private:
  friend class SubtreeSweep;

  struct Level {
    NodePrior prior;
    Factor empty, complete;
    double log_determinant = 0;  // of the complete factor
  };

  double scaled(double noise) const { return std::max(noise * noise_scale_, least_noise_); }

  Arena arena_;
  std::vector<Level> levels_;
  double noise_scale_, least_noise_, common_noise_;
};

}  // namespace treefield
