#include "mar/quadtree.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>

#include "dense/kernels.hpp"
#include "mar/narrowed_sweep.hpp"
#include "simd/denormals.hpp"

namespace treefield {
namespace {

// Well above the rounding that a message gathers, and far below anything that shows in a result.
constexpr double kSlack = 1e-13;

// The missing pixels up to which a leaf takes the short cut of full_nodes.hpp, which then costs less.
constexpr int kFewMissing = 28;

enum class Kind { empty, complete, triangular, plain };
enum class Goal { message, means, variances };

BasicFactor<float> in_single(const Factor& factor, Arena& arena) {
  const auto copy = [&](ConstMatrixView matrix) { return arena.copy<float>(matrix); };
  return {arena.copy<float>(factor.whitening),
          copy(factor.interface),
          copy(factor.variables),
          arena.copy<float>(factor.condensing),
          {copy(factor.sent.measure), factor.sent.triangular},
          {copy(factor.gain.carried), copy(factor.gain.children), copy(factor.gain.locals)}};
}

}  // namespace

// Sweeps one subtree at a time, on one thread. In single precision, only from the pixels, and down with
// variances.
template <typename T>
class SubtreeSweep {
 public:
  struct Setting {
    const Quadtree& tree;
    const Tier& tier;
    Goal goal = Goal::message;
    const Canvas* canvas = nullptr;
    Records below = {};
  };

  explicit SubtreeSweep(const Setting& setting)
      : tree_(setting.tree),
        tier_(setting.tier),
        goal_(setting.goal),
        canvas_(setting.canvas),
        below_(setting.below),
        k_(setting.tier.sets) {}

  void send_up(Index row, Index col, double* out, Memo::Subtree* memo = nullptr, bool record = false) {
    const Node& root = *start(row, col, memo, record);
    const Message message(out, k_, tree_.rank(tier_.level));
    std::fill_n(out, tree_.message_size(tier_.level, k_), 0.0);
    std::copy_n(root.tally, 1 + k_ * k_, message.tally);
    message.header[0] = static_cast<double>(root.kind);
    message.set_data(root.sent);
    message.set_measure(root.link.measure);
  }

  void send_down(Index row, Index col, Memo::Subtree* memo, const double* adjoint) {
    if (!wanted(tier_.level, row, col)) return;
    const int r = tree_.rank(tier_.level);
    const ConstMatrixView mean{adjoint, k_, r}, covariance{adjoint + k_ * r, r, r};
    if constexpr (kSingle) {
      const FlushDenormals flush;
      const Node& root = *start(row, col, nullptr, false);
      descend(root, tier_.level, row, col, tier_.narrowing.adjoint(mean, kept_), kept_.copy<T>(covariance));
    } else {
      descend(*start(row, col, memo, false), tier_.level, row, col, mean, covariance);
    }
  }

 private:
  static constexpr bool kSingle = std::is_same_v<T, float>;

  struct Node {
    Kind kind = Kind::empty;
    BasicLink<T> link;
    Matrix<T> sent;
    double* tally = nullptr;
    // For the way down:
    bool wanted = false;
    LeafBits chosen = 0;
    std::array<const Node*, 4> children{};
    std::array<BasicLink<T>, 4> links;
    const BasicFactor<T>* factor = nullptr;
    Matrix<T> whitened, variables;
  };

  const Node* start(Index row, Index col, Memo::Subtree* memo, bool record) {
    kept_.clear();
    memo_ = memo;
    recording_ = record;
    replayed_ = 0;
    return ascend(tier_.level, row, col);
  }

  // Whether the way down may have to visit a node.
  bool wanted(int level, Index row, Index col) const {
    if (goal_ == Goal::message || !tier_.present(level, row, col)) return false;
    return canvas_ == nullptr || wants_any(*canvas_, tier_.square(level, row, col));
  }

  Node* ascend(int level, Index row, Index col) {
    Node& node = *new (kept_.array<Node>(1)) Node;
    if (goal_ == Goal::message) std::fill_n(node.tally = kept_.array<double>(1 + k_ * k_), 1 + k_ * k_, 0.0);
    if (!tier_.present(level, row, col)) {
      node.link = levels_[level].empty.sent;
    } else if (level == tier_.bottom) {
      if constexpr (!kSingle) receive(node, level, tier_.messages.at(row, col));
      node.wanted = goal_ != Goal::message;
    } else if (level == 0) {
      ascend_leaf(node, tier_.square(0, row, col));
    } else {
      ascend_branch(node, level, row, col);
    }
    return &node;
  }

  void receive(Node& node, int level, double* record) {
    const Message message(record, k_, tree_.rank(level));
    const double kind = message.header[0], rows = message.header[1];
    const bool triangular = kind == static_cast<double>(Kind::triangular);
    if (!(kind >= 0 && kind <= 3 && rows >= 0 && rows <= message.measure.rows)) damaged();
    node.kind = static_cast<Kind>(static_cast<int>(kind));
    node.link = {message.measure.row_range(0, static_cast<int>(rows)), triangular};
    if (node.kind == Kind::empty) node.link = levels_[level].empty.sent;
    if (node.kind == Kind::complete) node.link = levels_[level].complete.sent;
    if (node.link.measure.rows != rows || (triangular && rows != message.measure.rows)) damaged();
    node.sent = message.data.col_range(0, node.link.measure.rows);
    node.tally = message.tally;
  }

  void ascend_leaf(Node& node, const Rectangle& leaf) {
    const Window& window = *tier_.window;
    const LeafMask mask = pixels_.mask(window, leaf.top, leaf.left);
    if (canvas_ != nullptr) {
      node.chosen =
          wanted_bits(*canvas_, leaf.top, leaf.left) & (canvas_->gaps_only ? mask.missing : ~LeafBits{0});
      node.wanted = node.chosen != 0;
    }
    std::array<double, kLeafPixels> noise;
    std::array<T, kLeafPixels> scaled;
    const bool uniform = window.noise.is_uniform();
    const int distinct = uniform ? std::min(mask.count, 1) : mask.count;
    for (int i = 0; i < distinct; ++i) {
      noise[i] = *window.noise.at(leaf.top + mask.positions[i] / kLeafSide,
                                  leaf.left + mask.positions[i] % kLeafSide);
    }
    const bool common = std::count(noise.data(), noise.data() + distinct, tree_.common_noise_) == distinct;
    node.kind = mask.count == 0                       ? Kind::empty
                : mask.count == kLeafPixels && common ? Kind::complete
                                                      : Kind::plain;
    if constexpr (kSingle) {
      if (has_short_cut(0) && common && kLeafPixels - mask.count <= kFewMissing)
        return ascend_full_leaf(node, leaf, mask.missing);
    }
    if (node.kind == Kind::plain) {
      for (int i = 0; i < mask.count; ++i) scaled[i] = tree_.scaled(noise[uniform ? 0 : i]);
    }
    const std::size_t count = mask.count;
    factor(node, 0, {{}, {mask.positions.data(), count}, {scaled.data(), count}}, mask.count);
    if constexpr (kSingle) {
      const MatrixView data = work_.matrix(k_, mask.count);
      pixels_.read(window, leaf.top, leaf.left, mask, data);
      node.whitened = tier_.narrowing.narrow(data, work_);
    } else {
      pixels_.read(window, leaf.top, leaf.left, mask, node.whitened);
    }
    pass_up(node, 0);
  }

  bool has_short_cut(int level) const {
    return goal_ == Goal::variances && tree_.full_[level].effect.rows > 0;
  }

  // Sets what the node sends and its own mean, as if it were wholly observed, and returns both.
  Matrix<T> take_short_cut(Node& node, int level, ConstMatrix<T> data) {
    const ConstMatrix<T> effect = tree_.full_[level].effect;
    const Matrix<T> result = kept_.matrix<T>(k_, effect.cols);
    const int r = tree_.rank(level);
    dense_.product(result, Update::set, data, effect);
    node.sent = result.col_range(0, r), node.variables = result.col_range(r, effect.cols - r);
    return result;
  }

  void ascend_full_leaf(Node& node, const Rectangle& leaf, LeafBits missing) {
    work_.clear();
    const MatrixView wide = work_.matrix(k_, kLeafPixels);
    pixels_.read_whole(*tier_.window, leaf.top, leaf.left, wide, false);
    const Matrix<T> data = tier_.narrowing.narrow(wide, work_), effect = take_short_cut(node, 0, data);
    node.factor = &levels_[0].complete;
    if (missing != 0) {
      node.factor = kept_.make(
          remove_pixels(tree_.full_[0], *node.factor, positions(missing, work_), data, effect, kept_, work_));
      node.kind = Kind::triangular;
    }
    node.link = node.factor->sent;
  }

  void ascend_branch(Node& node, int level, Index row, Index col) {
    int measurements = 0, complete = 0;
    for (int c = 0; c < 4; ++c) {
      const Node& child = *(node.children[c] = ascend(level - 1, 2 * row + c / 2, 2 * col + c % 2));
      node.links[c] = child.link;
      node.wanted |= child.wanted;
      measurements += child.link.measure.rows;
      complete += child.kind == Kind::complete;
      for (int i = 0; node.tally != nullptr && i <= k_ * k_; ++i) node.tally[i] += child.tally[i];
    }
    node.kind = measurements == 0 ? Kind::empty : complete == 4 ? Kind::complete : Kind::plain;
    factor(node, level, {node.links, {}, {}}, measurements);
    int first = 0;
    for (const Node* child : node.children) {
      const int rows = child->link.measure.rows;
      if (rows > 0)
        dense_.copy(node.whitened.col_range(std::exchange(first, first + rows), rows), child->sent);
    }
    pass_up(node, level);
  }

  // Finds the node's factor: shared, remembered or new. Makes room for its data.
  void factor(Node& node, int level, const BasicEvidence<T>& evidence, int measurements) {
    const Quadtree::Level<T>& shared = levels_[level];
    work_.clear();
    if (node.kind != Kind::plain) {
      node.factor = node.kind == Kind::empty ? &shared.empty : &shared.complete;
    } else if (memo_ != nullptr && !recording_) {
      if (replayed_ == memo_->factors.size()) damaged();
      if constexpr (!kSingle) node.factor = memo_->factors[replayed_++];
    } else {
      const FactorOptions options{.gain = node.wanted && goal_ == Goal::variances,
                                  .keep_all = recording_ || (node.wanted && goal_ == Goal::means),
                                  .slack = kSlack};
      Arena& home = recording_ ? memo_->arena : kept_;
      node.factor = home.make(factor_node(shared.prior, evidence, options, home, work_));
      if constexpr (!kSingle) {
        if (recording_) memo_->factors.push_back(node.factor);
      }
    }
    if (node.factor->measurements() != measurements || node.factor->interface.cols != tree_.rank(level))
      damaged();
    node.link = node.factor->sent;
    if (node.kind == Kind::plain && node.link.triangular) node.kind = Kind::triangular;
    node.whitened = (goal_ == Goal::means ? kept_ : work_).matrix<T>(k_, measurements);
  }

  void pass_up(Node& node, int level) {
    if constexpr (kSingle) {
      if (node.kind == Kind::complete && has_short_cut(level))
        return void(take_short_cut(node, level, node.whitened));
    }
    node.sent = kept_.matrix<T>(k_, node.link.measure.rows);
    if (node.kind != Kind::empty) sweep_up(*node.factor, node.whitened, node.sent);
    if (goal_ == Goal::message && node.kind != Kind::empty) {
      if constexpr (!kSingle) {
        node.tally[0] +=
            node.kind == Kind::complete ? levels_[level].log_determinant : log_determinant(*node.factor);
      }
      add_quadratic<T>(node.whitened, node.sent, {node.tally + 1, k_, k_});
    }
    if (!node.wanted) return;
    node.variables = kept_.matrix<T>(k_, levels_[level].prior.covariance.rows);
    if (goal_ == Goal::variances) own_mean(*node.factor, node.whitened, node.variables);
  }

  void descend(const Node& node, int level, Index row, Index col, ConstMatrix<T> adjoint,
               ConstMatrix<T> covariance) {
    if (!node.wanted) return;
    work_.clear();
    if constexpr (!kSingle) {
      if (level == tier_.bottom) {
        const int r = adjoint.cols;
        dense_.copy({below_.at(row, col), k_, r}, adjoint);
        if (goal_ == Goal::variances) dense_.copy({below_.at(row, col) + k_ * r, r, r}, covariance);
        return;
      }
    }
    if (level == 0) return descend_leaf(node, tier_.square(0, row, col), adjoint, covariance);

    const int r = tree_.rank(level - 1);
    if (covariances_.empty()) {
      for (int l = 0; l < tier_.level; ++l)
        covariances_.push_back(lasting_.matrix<T>(4 * tree_.rank(l), tree_.rank(l)));
    }
    const Matrix<T> children = covariances_[level - 1];
    if (goal_ == Goal::variances) {
      spread_mean(node.factor->gain, adjoint, node.variables);
      spread_covariance(node.factor->gain, node.links, covariance, children, work_.matrix<T>(1, 0), work_);
    } else if constexpr (!kSingle) {
      sweep_down(levels_[level].prior, {node.links, {}, {}}, *node.factor, adjoint, node.whitened,
                 node.variables, work_);
    }
    for (int c = 0; c < 4; ++c) {
      descend(*node.children[c], level - 1, 2 * row + c / 2, 2 * col + c % 2,
              node.variables.col_range(c * r, r), children.row_range(c * r, r));
    }
  }

  void descend_leaf(const Node& node, const Rectangle& leaf, ConstMatrix<T> adjoint,
                    ConstMatrix<T> covariance) {
    const Matrix<T> variance = work_.matrix<T>(1, kLeafPixels);
    if (goal_ == Goal::variances) {
      spread_mean(node.factor->gain, adjoint, node.variables);
      spread_covariance(node.factor->gain, {}, covariance, {}, variance, work_);
    } else if constexpr (!kSingle) {
      const LeafMask mask = pixels_.mask(*tier_.window, leaf.top, leaf.left);
      if (mask.count != node.whitened.cols) damaged();
      const BasicEvidence<T> evidence{{}, {mask.positions.data(), static_cast<std::size_t>(mask.count)}, {}};
      sweep_down(levels_[0].prior, evidence, *node.factor, adjoint, node.whitened,
                 canvas_->solve ? Matrix<T>{} : node.variables, work_);
      if (canvas_->solve) {
        dense_.fill(node.variables, 0.0);
        for (int set = 0; set < k_; ++set) {
          for (int i = 0; i < mask.count; ++i) node.variables[set][mask.positions[i]] = node.whitened[set][i];
        }
      }
    }
    if constexpr (kSingle) {
      std::array<double, kLeafPixels> wide;
      std::copy_n(variance.data, kLeafPixels, wide.data());
      pixels_.write(*tier_.window, *canvas_, leaf.top, leaf.left, node.chosen,
                    tier_.narrowing.widen(node.variables, work_), wide.data());
    } else {
      pixels_.write(*tier_.window, *canvas_, leaf.top, leaf.left, node.chosen, node.variables, variance.data);
    }
  }

  const BasicKernels<T>& dense_ = kernels<T>();
  const LeafKernels& pixels_ = TREEFIELD_SELECT(kLeafKernels);
  const Quadtree& tree_;
  const std::vector<Quadtree::Level<T>>& levels_ =
      std::get<kSingle>(std::tie(tree_.levels_, tree_.single_levels_));
  const Tier& tier_;
  const Goal goal_;
  const Canvas* canvas_;
  const Records below_;
  const int k_;

  Arena lasting_, kept_, work_;         // for all subtrees, one subtree, one node
  std::vector<Matrix<T>> covariances_;  // by level: the Λ of the four siblings being visited
  Memo::Subtree* memo_ = nullptr;
  bool recording_ = false;
  std::size_t replayed_ = 0;
};

Quadtree::Quadtree(const std::vector<NodePrior>& levels, double noise_scale, double least_noise,
                   double common_noise, int single_levels)
    : noise_scale_(noise_scale), least_noise_(least_noise), common_noise_(common_noise) {
  Arena work;
  std::array<int, kLeafPixels> every;
  std::array<double, kLeafPixels> noise;
  std::iota(every.begin(), every.end(), 0);
  noise.fill(scaled(common_noise));
  for (const NodePrior& given : levels) {
    Level<double> level;
    level.prior = shared_prior({arena_.copy(given.covariance), arena_.copy(given.loading)},
                               levels_.empty() ? Link{} : levels_.back().complete.sent, arena_);
    const auto share = [&](Factor Level<double>::* which, const Evidence& leaf) {
      std::array<Link, 4> links;
      if (!levels_.empty()) links.fill((levels_.back().*which).sent);
      level.*which = factor_node(level.prior, levels_.empty() ? leaf : Evidence{links, {}, {}},
                                 {.gain = true, .keep_all = true, .slack = kSlack}, arena_, work);
    };
    share(&Level<double>::empty, {});
    share(&Level<double>::complete, {{}, every, noise});
    level.log_determinant = log_determinant(level.complete);
    levels_.push_back(level);
    if (this->levels() > single_levels) continue;
    full_.push_back(full_node(level.complete, this->levels() == 1, arena_, work));
    const auto single = [&](ConstMatrixView matrix) { return arena_.copy<float>(matrix); };
    const auto& [covariance, loading, transposed, usual, related] = level.prior;
    const float* single_usual = usual == nullptr ? nullptr : single_levels_.back().complete.sent.measure.data;
    single_levels_.push_back(
        {{single(covariance), single(loading), single(transposed), single_usual, single(related)},
         in_single(level.empty, arena_),
         in_single(level.complete, arena_)});
  }
}

double Quadtree::least_pivot(int level) const {
  return treefield::least_pivot(levels_[level].complete.whitening);
}

Index Quadtree::adjoint_size(int level, int sets, bool variance) const {
  return Index{rank(level)} * (sets + (variance ? rank(level) : 0));
}

void Quadtree::up(const Tier& tier, const Records& messages, Run& run) const {
  if (tier.narrowing.unit > 0) return send_up_narrowed<SubtreeSweep>(*this, tier, messages, run);
  const bool record = tier.memo != nullptr && tier.memo->subtrees.empty();
  Memo fresh;  // an interrupted sweep must not leave a memo half filled
  if (record) fresh.subtrees.resize(messages.rows * messages.cols);
  Memo* memo = record ? &fresh : tier.memo;
  for_roots<SubtreeSweep<double>>(
      {*this, tier}, messages, run, [&](SubtreeSweep<double>& sweep, Index row, Index col) {
        Memo::Subtree* subtree = memo == nullptr ? nullptr : &memo->subtrees.at(row * messages.cols + col);
        sweep.send_up(row, col, messages.at(row, col), subtree, record);
      });
  if (record) *tier.memo = std::move(fresh);
}

void Quadtree::down(const Tier& tier, const Records& adjoints, bool variance, const Canvas* canvas,
                    const Records& below, Run& run) const {
  const auto goal = variance ? Goal::variances : Goal::means;
  if (tier.narrowing.unit > 0) {
    return for_roots<SubtreeSweep<float>>({*this, tier, goal, canvas, below}, adjoints, run,
                                          [&](SubtreeSweep<float>& sweep, Index row, Index col) {
                                            sweep.send_down(row, col, nullptr, adjoints.at(row, col));
                                          });
  }
  Memo* memo = variance ? nullptr : tier.memo;
  for_roots<SubtreeSweep<double>>(
      {*this, tier, goal, canvas, below}, adjoints, run,
      [&](SubtreeSweep<double>& sweep, Index row, Index col) {
        Memo::Subtree* subtree = memo == nullptr ? nullptr : &memo->subtrees.at(row * adjoints.cols + col);
        sweep.send_down(row, col, subtree, adjoints.at(row, col));
      });
}

}  // namespace treefield
