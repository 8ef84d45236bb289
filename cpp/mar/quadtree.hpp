// A stationary model on a quadtree: all nodes of a level share one prior.
//
// The unit of work is a subtree (see tier.hpp). The way down factors each one again, while it fits in cache.
// The result does not depend on where the tree is cut.
#pragma once

#include <array>
#include <vector>

#include "mar/full_nodes.hpp"
#include "mar/sweeps.hpp"
#include "mar/tier.hpp"

namespace treefield {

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

// A message holds the rows of its link's R as its measure. An adjoint is: λ (k, r), then Λ (r, r) if
// variances are wanted.
class Quadtree {
 public:
  // Copies the priors, leaves first. The sweeps use max(noise · noise_scale, least_noise). Subtrees that are
  // wholly missing, or wholly observed with common_noise, share their factors. The lowest levels are kept in
  // single precision too.
  Quadtree(const std::vector<NodePrior>& levels, double noise_scale, double least_noise, double common_noise,
           int single_levels);

  int levels() const { return static_cast<int>(levels_.size()); }
  int single_levels() const { return static_cast<int>(single_levels_.size()); }
  int rank(int level) const { return levels_[level].prior.loading.cols; }
  Index message_size(int level, int sets) const { return Message::size(sets, rank(level)); }
  Index adjoint_size(int level, int sets, bool variance) const;

  // The least share of a measurement's variance that those before it leave, in a node that is wholly
  // observed.
  double least_pivot(int level) const;

  // Writes each root's message.
  void up(const Tier& tier, const Records& messages, Run& run) const;

  // From each root's adjoint, adds the pixels' results to the canvas, or writes the bottom level's adjoints.
  void down(const Tier& tier, const Records& adjoints, bool variance, const Canvas* canvas,
            const Records& below, Run& run) const;

 private:
  template <typename T>
  friend class SubtreeSweep;

  template <typename T>
  struct Level {
    BasicNodePrior<T> prior;
    BasicFactor<T> empty, complete;
    double log_determinant = 0;  // of the complete factor
  };

  double scaled(double noise) const { return std::max(noise * noise_scale_, least_noise_); }

  Arena arena_;
  std::vector<Level<double>> levels_;
  std::vector<Level<float>> single_levels_;
  std::vector<FullNode> full_;  // on those levels
  double noise_scale_, least_noise_, common_noise_;
};

}  // namespace treefield
