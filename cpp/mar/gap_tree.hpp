// Estimates the gaps of an image that has one noise, at a cost that follows the gaps (see gap_sweeps.hpp).
//
// It is called as a Quadtree is. The way down factors a subtree again, while it fits in cache, and only if it
// holds a gap.
#pragma once

#include <vector>

#include "mar/gap_sweeps.hpp"
#include "mar/sparse_leaves.hpp"
#include "mar/tier.hpp"

namespace treefield {

// A message holds b̂ as its data and F as its measure, and ends with F's pivots. It has no determinant.
// An adjoint is: λ (k, r), then Λ (r, r); or NaN if the node has no gap.
class GapTree {
 public:
  // Copies the forms, leaves first. `noise` is a share of the variance. With `constant_trend`, the data are
  // one image and the constant one, and the image's own entry of yᵀK⁻¹y is left out. The lowest levels
  // are kept in single precision too.
  GapTree(const std::vector<NodeForm<double>>& levels, double noise, double tolerance, bool constant_trend,
          int single_levels);

  int levels() const { return static_cast<int>(levels_.size()); }
  int single_levels() const { return static_cast<int>(single_levels_.size()); }
  int rank(int level) const { return levels_[level].form.summary.cols; }
  Index message_size(int level, int sets) const { return Message::size(sets, rank(level)) + rank(level); }
  Index adjoint_size(int level, int sets, bool /* variance */) const {
    return Index{rank(level)} * (sets + rank(level));
  }

  // Writes each root's message.
  void up(const Tier& tier, const Records& messages, Run& run) const;

  // From each root's adjoint, adds the gaps' results to the canvas, or writes the bottom level's adjoints.
  void down(const Tier& tier, const Records& adjoints, bool variance, const Canvas* canvas,
            const Records& below, Run& run) const;

 private:
  template <typename T>
  friend class GapSweep;

  template <typename T>
  struct Level {
    NodeForm<T> form;
    LeafPrior<T> leaf;          // on the lowest level
    EmptyChildren<T> children;  // on the others
    GapFactor<T> empty;         // of a node that is wholly missing
    GapGain<T> empty_gain;
    // Of the constant one on a node that is wholly observed: v M (1, n), v M vᵀ, and its summary (1, r).
    ConstMatrix<T> constant_gradient;
    double constant_form = 0;
    ConstMatrix<T> constant_summary;
  };

  Level<double> next_level(const NodeForm<double>& form);
  Level<float> in_single(const Level<double>& level);

  Arena arena_;
  std::vector<Level<double>> levels_;
  std::vector<Level<float>> single_levels_;
  double noise_, tolerance_;
  bool constant_trend_;
};

}  // namespace treefield
