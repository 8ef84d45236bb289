#include "mar/gap_tree.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <tuple>

#include "dense/kernels.hpp"
#include "mar/narrowed_sweep.hpp"
#include "simd/denormals.hpp"

namespace treefield {
namespace {

enum class Kind { complete, empty, mixed };

// The observed pixels up to which a leaf takes the steps of sparse_leaves.hpp, which then cost less.
constexpr int kMostSparse = 28;

// The levels on which wholly missing nodes are common enough to share a gain.
constexpr int kSharedGains = 3;

bool is_sparse(int level, LeafBits missing) { return level == 0 && std::popcount(~missing) <= kMostSparse; }

}  // namespace

// Sweeps one subtree at a time, on one thread. In single precision, only from the pixels.
template <typename T>
class GapSweep {
 public:
  struct Setting {
    const GapTree& tree;
    const Tier& tier;
    bool down = false;
    const Canvas* canvas = nullptr;
    Records below = {};
  };

  explicit GapSweep(const Setting& setting)
      : tree_(setting.tree),
        tier_(setting.tier),
        down_(setting.down),
        canvas_(setting.canvas),
        below_(setting.below),
        k_(setting.tier.sets) {
    if (tree_.constant_trend_ && k_ != 2) damaged();
  }

  void send_up(Index row, Index col, double* out) {
    const int r = tree_.rank(tier_.level);
    std::fill_n(out, tree_.message_size(tier_.level, k_), 0.0);
    const Message message(out, k_, r);
    kept_.clear();
    const Matrix<T> summary = kept_.matrix<T>(k_, r);
    const Node root = ascend(tier_.level, row, col, summary, {message.tally + 1, k_, k_});
    message.header[0] = static_cast<double>(root.kind);
    message.set_data(summary);
    message.set_measure(root.sent.factor);
    std::copy_n(root.sent.pivots, root.sent.rank(), message.measure[r]);
  }

  void send_down(Index row, Index col, const double* adjoint) {
    const int r = tree_.rank(tier_.level);
    if (r > 0 && std::isnan(adjoint[0])) return;
    if (canvas_ != nullptr && !wants_any(*canvas_, tier_.square(tier_.level, row, col))) return;
    kept_.clear();
    const ConstMatrixView slope{adjoint, k_, r}, portable{adjoint + k_ * r, r, r};
    if constexpr (kSingle) {
      const FlushDenormals flush;
      solve(row, col, tier_.narrowing.adjoint(slope, kept_), kept_.copy<T>(portable));
    } else {
      solve(row, col, slope, portable);
    }
  }

 private:
  static constexpr bool kSingle = std::is_same_v<T, float>;

  void solve(Index row, Index col, ConstMatrix<T> adjoint, ConstMatrix<T> portable) {
    const Node root = ascend(tier_.level, row, col, kept_.matrix<T>(k_, adjoint.cols), {});
    if (root.visit == nullptr) return;
    const Matrix<T> reduction = kept_.matrix<T>(root.sent.rank(), root.sent.rank());
    import_reduction(root.sent, portable, reduction, work_);
    descend(root, tier_.level, row, col, adjoint, reduction);
  }

  struct Visit;

  struct Node {
    Kind kind = Kind::complete;
    Spread<T> sent;
    const Visit* visit = nullptr;  // if the way down must come here
  };

  struct Visit {
    std::array<const Visit*, 4> children{};
    std::array<Spread<T>, 4> spreads;
    LeafBits missing = 0, wanted = 0;
    const GapFactor<T>* factor = nullptr;
    Matrix<T> variables, whitened;
  };

  // Writes the node's summary, (k, r). On the way up, adds its subtree's terms to yᵀK⁻¹y.
  Node ascend(int level, Index row, Index col, Matrix<T> summary, MatrixView form) {
    if (!tier_.present(level, row, col)) {
      dense_.fill(summary, 0.0);
      return {Kind::empty, levels_[level].empty.sent};
    }
    if constexpr (!kSingle) {
      if (level == tier_.bottom) return receive(level, tier_.messages.at(row, col), summary, form);
    }
    return level == 0 ? ascend_leaf(tier_.square(0, row, col), summary, form)
                      : ascend_branch(level, row, col, summary, form);
  }

  Node receive(int level, double* record, Matrix<T> summary, MatrixView form) {
    const int r = tree_.rank(level);
    const Message message(record, k_, r);
    const double kind = message.header[0], rows = message.header[1];
    if (!(kind >= 0 && kind <= 2 && rows >= 0 && rows <= r)) damaged();
    int* pivots = kept_.array<int>(r);
    for (int i = 0; i < rows; ++i) {
      if (!(message.measure[r][i] >= 0 && message.measure[r][i] < r)) damaged();
      pivots[i] = static_cast<int>(message.measure[r][i]);
    }
    dense_.copy(summary, message.data);
    for (int i = 0; i < form.rows * k_; ++i) form.data[i] += message.tally[1 + i];
    Node node{static_cast<Kind>(static_cast<int>(kind)),
              {message.measure.row_range(0, static_cast<int>(rows)), pivots}};
    if (node.kind == Kind::empty) node.sent = levels_[level].empty.sent;
    if (down_ && node.kind != Kind::complete) node.visit = kept_.make(Visit{});
    return node;
  }

  Node ascend_leaf(const Rectangle& leaf, Matrix<T> summary, MatrixView form) {
    const Window& window = *tier_.window;
    Visit visit;
    const auto room = kept_.mark();
    work_.clear();
    const MatrixView data = (kSingle ? work_ : kept_).matrix(k_, kLeafPixels);
    visit.missing = pixels_.read_whole(window, leaf.top, leaf.left, data, tree_.constant_trend_);
    if constexpr (kSingle) {
      visit.variables = tier_.narrowing.narrow(data.row_range(0, visit.missing == 0 ? 1 : k_), kept_);
    } else {
      visit.variables = data;
    }
    if (visit.missing == 0) return pass_complete(0, visit.variables, summary, form, room);
    if (down_) visit.wanted = visit.missing & wanted_bits(*canvas_, leaf.top, leaf.left);
    const Kind kind = visit.missing == ~LeafBits{0} ? Kind::empty : Kind::mixed;
    return pass_up(0, kind, visit, visit.wanted != 0, summary, form);
  }

  Node ascend_branch(int level, Index row, Index col, Matrix<T> summary, MatrixView form) {
    const int r = tree_.rank(level - 1);
    Visit visit;
    const auto room = kept_.mark();
    visit.variables = kept_.matrix<T>(k_, 4 * r);
    // Each subtree's terms are added up apart, so that the rounding does not depend on the cut.
    const MatrixView own{kept_.array<double>(form.rows * k_), form.rows, k_};
    std::fill_n(own.data, form.rows * k_, 0.0);
    int complete = 0, empty = 0;
    bool wanted = false;
    for (int c = 0; c < 4; ++c) {
      const Node child =
          ascend(level - 1, 2 * row + c / 2, 2 * col + c % 2, visit.variables.col_range(c * r, r), own);
      visit.children[c] = child.visit;
      visit.spreads[c] = child.sent;
      complete += child.kind == Kind::complete;
      empty += child.kind == Kind::empty;
      wanted |= child.visit != nullptr;
    }
    const Node node =
        complete == 4 ? pass_complete(level, visit.variables, summary, own, room)
                      : pass_up(level, empty == 4 ? Kind::empty : Kind::mixed, visit, wanted, summary, own);
    for (int i = 0; i < form.rows * k_; ++i) form.data[i] += own.data[i];
    return node;
  }

  // A node without gaps leaves nothing behind: what was kept since `room` is given back.
  Node pass_complete(int level, ConstMatrix<T> variables, Matrix<T> summary, MatrixView form,
                     Arena::Mark room) {
    const GapTree::Level<T>& shared = levels_[level];
    if (tree_.constant_trend_) {
      const T cross = dense_.row_product(summary[0], variables[0], shared.form.summary,
                                         form.rows > 0 ? shared.constant_gradient.data : nullptr);
      std::copy_n(shared.constant_summary.data, summary.cols, summary[1]);
      if (form.rows > 0) form[0][1] += cross, form[1][0] += cross, form[1][1] += shared.constant_form;
    } else {
      dense_.product(summary, Update::set, variables, shared.form.summary);
      work_.clear();
      if (form.rows > 0 && k_ > 1) add_products<T>(form, 1, gradient(level, variables), variables);
    }
    kept_.rewind(room);
    return {Kind::complete, {{nullptr, 0, summary.cols}, nullptr}};
  }

  ConstMatrix<T> gradient(int level, ConstMatrix<T> variables) {
    const Matrix<T> result = work_.matrix<T>(k_, variables.cols);
    dense_.product(result, Update::set, variables, levels_[level].form.precision);
    return result;
  }

  Unknowns<T> unknowns_of(int level, const Visit& visit) {
    return level == 0 ? Unknowns<T>{{}, positions(visit.missing, work_)}
                      : Unknowns<T>{visit.spreads, {}, &levels_[level].children};
  }

  Node pass_up(int level, Kind kind, Visit& visit, bool wanted, Matrix<T> summary, MatrixView form) {
    const GapTree::Level<T>& shared = levels_[level];
    work_.clear();
    Arena& home = wanted ? kept_ : work_;
    const auto hold = [&](GapFactor<T> factor) {
      if (!wanted) factor.sent = keep(factor.sent);
      visit.factor = home.make(factor);
      visit.whitened = home.matrix<T>(k_, factor.unknowns());
    };
    if (kind == Kind::empty) {
      visit.factor = &shared.empty;
      visit.whitened = kept_.matrix<T>(wanted ? k_ : 0, shared.empty.unknowns());
      dense_.fill(visit.whitened, 0.0);
      dense_.fill(summary, 0.0);
    } else if (is_sparse(level, visit.missing)) {
      const auto observed = positions(~visit.missing, work_);
      hold(factor_sparse(shared.leaf, observed, tree_.tolerance_, home, work_));
      solve_sparse_up(*visit.factor, observed, visit.variables, visit.whitened, summary);
      if (form.rows > 0) add_products<T>(form, 1, visit.whitened, visit.whitened);
    } else {
      const Unknowns<T> unknowns = unknowns_of(level, visit);
      hold(factor_gaps(shared.form, unknowns, tree_.tolerance_, home, work_));
      const ConstMatrix<T> slope = gradient(level, visit.variables);
      dense_.product(summary, Update::set, visit.variables, shared.form.summary);
      solve_up(*visit.factor, unknowns, slope, visit.whitened, summary);
      if (form.rows > 0) {
        add_products<T>(form, 1, slope, visit.variables);
        add_products<T>(form, -1, visit.whitened, visit.whitened);
      }
    }
    return {kind, visit.factor->sent, wanted ? kept_.make(visit) : nullptr};
  }

  Spread<T> keep(const Spread<T>& spread) {
    const Matrix<T> factor = kept_.matrix<T>(spread.factor.rows, spread.factor.cols);
    dense_.copy(factor, spread.factor);
    return {factor, kept_.copy(std::span(spread.pivots, spread.rank())).data()};
  }

  void descend(const Node& node, int level, Index row, Index col, ConstMatrix<T> adjoint,
               ConstMatrix<T> reduction) {
    work_.clear();
    if constexpr (!kSingle) {
      if (level == tier_.bottom) {
        const int r = adjoint.cols;
        double* record = below_.at(row, col);
        dense_.copy({record, k_, r}, adjoint);
        export_reduction(node.sent, reduction, {record + k_ * r, r, r}, work_);
        return;
      }
    }
    const GapTree::Level<T>& shared = levels_[level];
    const Visit& visit = *node.visit;
    if (level == 0) return descend_leaf(visit, tier_.square(0, row, col), adjoint, reduction);
    const Unknowns<T> unknowns = unknowns_of(level, visit);
    const GapGain<T> gain = visit.factor == &shared.empty && level < kSharedGains
                                ? shared.empty_gain
                                : gain_of(*visit.factor, unknowns, work_, work_);
    const auto room = kept_.mark();
    const Matrix<T> below = kept_.matrix<T>(gain.own.rows, gain.own.cols);
    solve_down(*visit.factor, gain, unknowns, adjoint, visit.whitened, visit.variables, work_);
    spread_reduction(gain, unknowns, reduction, below, work_);
    for (int c = 0, first = 0; c < 4; first += visit.spreads[c++].rank()) {
      if (visit.children[c] == nullptr) continue;
      const int r = tree_.rank(level - 1), rank = visit.spreads[c].rank();
      const Matrix<T> slope = kept_.matrix<T>(k_, r);
      dense_.product(slope, Update::set, visit.variables, shared.form.precision.col_range(c * r, r));
      dense_.product_nt(slope, Update::add, adjoint, shared.form.summary.row_range(c * r, r));
      descend({Kind::mixed, visit.spreads[c], visit.children[c]}, level - 1, 2 * row + c / 2, 2 * col + c % 2,
              slope, below.block(first, 0, rank, rank));
    }
    kept_.rewind(room);
  }

  void descend_leaf(const Visit& visit, const Rectangle& leaf, ConstMatrix<T> adjoint,
                    ConstMatrix<T> reduction) {
    const GapTree::Level<T>& shared = levels_[0];
    const Matrix<T> found = work_.matrix<T>(1, kLeafPixels);
    std::array<double, kLeafPixels> variance;
    if (is_sparse(0, visit.missing)) {
      const GapGain<T> gain =
          visit.factor == &shared.empty
              ? shared.empty_gain
              : gain_of_sparse(shared.leaf, positions(~visit.missing, work_), *visit.factor, work_, work_);
      solve_sparse_down(shared.leaf, *visit.factor, gain, adjoint, visit.whitened, visit.variables);
      spread_reduction(gain, {}, reduction, found, work_);
      for (int i = 0; i < kLeafPixels; ++i) variance[i] = found[0][i] - tree_.noise_;
    } else {
      const Unknowns<T> unknowns = unknowns_of(0, visit);
      const GapGain<T> gain = gain_of(*visit.factor, unknowns, work_, work_);
      solve_down(*visit.factor, gain, unknowns, adjoint, visit.whitened, visit.variables, work_);
      spread_reduction(gain, unknowns, reduction, found.col_range(0, gain.own.cols), work_);
      variance.fill(0);
      const T* from = found[0];
      for (const int position : unknowns.missing) variance[position] = *from++ - tree_.noise_;
    }
    MatrixView result;
    if constexpr (kSingle) {
      result = tier_.narrowing.widen(visit.variables, work_);
    } else {
      result = visit.variables;
    }
    pixels_.write(*tier_.window, *canvas_, leaf.top, leaf.left, visit.wanted, result, variance.data());
  }

  const BasicKernels<T>& dense_ = kernels<T>();
  const LeafKernels& pixels_ = TREEFIELD_SELECT(kLeafKernels);
  const GapTree& tree_;
  const std::vector<GapTree::Level<T>>& levels_ =
      std::get<kSingle>(std::tie(tree_.levels_, tree_.single_levels_));
  const Tier& tier_;
  const bool down_;
  const Canvas* canvas_;
  const Records below_;
  const int k_;

  Arena kept_, work_;  // for one subtree, and one node
};

GapTree::GapTree(const std::vector<NodeForm<double>>& levels, double noise, double tolerance,
                 bool constant_trend, int single_levels)
    : noise_(noise), tolerance_(tolerance), constant_trend_(constant_trend) {
  for (const NodeForm<double>& form : levels) {
    levels_.push_back(next_level(form));
    if (this->levels() <= single_levels) single_levels_.push_back(in_single(levels_.back()));
  }
}

GapTree::Level<double> GapTree::next_level(const NodeForm<double>& form) {
  const Kernels& dense = kernels();
  Arena work;
  Level<double> level;
  level.form = {arena_.copy(form.precision), arena_.copy(form.summary)};
  const int n = form.summary.rows, r = form.summary.cols;
  const MatrixView ones = work.matrix(1, n), gradient = arena_.matrix(1, n), summary = arena_.matrix(1, r);
  if (levels_.empty()) {
    level.leaf = leaf_prior(level.form, arena_, work);
    level.empty = factor_sparse(level.leaf, {}, tolerance_, arena_, work);
    level.empty_gain = gain_of_sparse(level.leaf, {}, level.empty, arena_, work);
    dense.fill(ones, 1.0);
  } else {
    const Level<double>& below = levels_.back();
    std::array<Spread<double>, 4> children;
    children.fill(below.empty.sent);
    level.children = empty_children(level.form, below.empty.sent, arena_);
    const Unknowns<double> unknowns{children, {}, &level.children};
    level.empty = factor_gaps(level.form, unknowns, tolerance_, arena_, work);
    if (levels() < kSharedGains) level.empty_gain = gain_of(level.empty, unknowns, arena_, work);
    for (int c = 0; c < 4; ++c) dense.copy(ones.col_range(c * n / 4, n / 4), below.constant_summary);
  }
  dense.product(gradient, Update::set, ones, level.form.precision);
  dense.product(summary, Update::set, ones, level.form.summary);
  dense.product_nt({&level.constant_form, 1, 1}, Update::set, gradient, ones);
  level.constant_gradient = gradient;
  level.constant_summary = summary;
  return level;
}

GapTree::Level<float> GapTree::in_single(const Level<double>& level) {
  const auto single = [&](ConstMatrixView matrix) { return arena_.copy<float>(matrix); };
  const auto& [form, leaf, children, empty, gain, gradient, constant_form, summary] = level;
  const float* empty_child = single_levels_.empty() ? nullptr : single_levels_.back().empty.sent.factor.data;
  return {{single(form.precision), single(form.summary)},
          {single(leaf.pixels), single(leaf.cross), single(leaf.transposed), single(leaf.summary)},
          {empty_child, single(children.ahead), single(children.behind), single(children.precision),
           single(children.summary)},
          {arena_.copy<float>(empty.whitening),
           single(empty.summary),
           {single(empty.sent.factor), empty.sent.pivots}},
          {single(gain.inverse), single(gain.carried), single(gain.own)},
          single(gradient),
          constant_form,
          single(summary)};
}

void GapTree::up(const Tier& tier, const Records& messages, Run& run) const {
  if (tier.narrowing.unit > 0) return send_up_narrowed<GapSweep>(*this, tier, messages, run);
  for_roots<GapSweep<double>>(
      {*this, tier}, messages, run,
      [&](GapSweep<double>& sweep, Index row, Index col) { sweep.send_up(row, col, messages.at(row, col)); });
}

void GapTree::down(const Tier& tier, const Records& adjoints, bool /* variance */, const Canvas* canvas,
                   const Records& below, Run& run) const {
  std::fill_n(below.data, below.rows * below.cols * below.size, std::nan(""));
  const auto body = [&](auto& sweep, Index row, Index col) {
    sweep.send_down(row, col, adjoints.at(row, col));
  };
  tier.narrowing.unit > 0
      ? for_roots<GapSweep<float>>({*this, tier, true, canvas, below}, adjoints, run, body)
      : for_roots<GapSweep<double>>({*this, tier, true, canvas, below}, adjoints, run, body);
}

}  // namespace treefield
