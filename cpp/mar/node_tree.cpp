#include "mar/node_tree.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>

namespace treefield {
namespace {

using Id = NodeTree::Id;

constexpr Id kMostVariables = 1 << 15;
constexpr Id kPartWork = 1 << 18;  // in entries of covariance matrices
constexpr Id kNodeWork = 128;      // what a node costs beyond them

void check(bool condition) {
  if (!condition) throw std::invalid_argument("the arrays of the tree do not fit together");
}

// Sorts the items by group, keeping their order within each.
void group_by(NodeTree::Ids group, Id groups, std::vector<Id>& items, std::vector<Id>& first) {
  first.assign(groups + 2, 0);
  for (const Id g : group) ++first[g + 2];
  std::partial_sum(first.begin(), first.end(), first.begin());
  items.resize(group.size());
  for (std::size_t item = 0; item < group.size(); ++item) items[first[group[item] + 1]++] = item;
  first.pop_back();
}

}  // namespace

NodeTree::NodeTree(Ids parent, Ids kind, std::span<const Shape> shapes, std::span<const double> covariances,
                   std::span<const double> loadings)
    : parent_(parent), kind_(kind), shapes_(shapes) {
  check(!parent.empty() && parent.size() == kind.size() && parent.back() == -1);
  for (const Shape& shape : shapes) {
    check(0 <= shape.locals && shape.locals <= shape.variables && shape.variables <= kMostVariables);
    check(0 <= shape.interface && shape.interface <= kMostVariables);
    const std::size_t square = shape.variables * shape.variables, tall = shape.variables * shape.interface;
    check(square <= covariances.size() && tall <= loadings.size());
    covariances_.push_back(covariances.data());
    loadings_.push_back(loadings.data());
    covariances = covariances.subspan(square);
    loadings = loadings.subspan(tall);
  }
  check(covariances.empty() && loadings.empty());

  std::vector<int> taken(size());
  position_.resize(size());
  first_local_.resize(size() + 1);
  first_variable_.resize(size() + 1);
  for (Id node = 0; node < size(); ++node) {
    check(0 <= kind[node] && kind[node] < static_cast<Id>(shapes.size()));
    const Shape& shape = shapes[kind[node]];
    check(taken[node] + shape.locals == shape.variables);
    first_local_[node + 1] = first_local_[node] + shape.locals;
    first_variable_[node + 1] = first_variable_[node] + shape.variables;
    if (node == size() - 1) break;
    check(node < parent[node] && parent[node] < size() && taken[parent[node]] <= kMostVariables);
    position_[node] = taken[parent[node]];
    taken[parent[node]] += static_cast<int>(shape.interface);
  }
  check(shapes[kind.back()].interface == 0);
  group_by(parent.first(size() - 1), size(), children_, first_child_);
  cut();
}

NodePrior NodeTree::prior(Id node) const {
  const Id kind = kind_[node];
  const int n = static_cast<int>(shapes_[kind].variables), r = static_cast<int>(shapes_[kind].interface);
  return {{covariances_[kind], n, n}, {loadings_[kind], n, r}};
}

// A node tops a part once the work below it, down to other parts, is enough.
void NodeTree::cut() {
  std::vector<Id> work(size()), stage(size()), part_stage;
  part_.assign(size(), -1);
  for (Id node = 0; node < size(); ++node) {
    const Id n = shapes_[kind_[node]].variables, above = parent_[node];
    work[node] += n * n + kNodeWork;
    const bool top = work[node] >= kPartWork || above < 0;
    if (top) {
      part_[node] = static_cast<Id>(part_stage.size());
      part_stage.push_back(stage[node]);
    }
    if (above < 0) break;
    if (!top) work[above] += work[node];
    stage[above] = std::max(stage[above], stage[node] + top);
  }
  for (Id node = size() - 1; node >= 0; --node) {
    if (part_[node] < 0) part_[node] = part_[parent_[node]];
  }
  group_by(part_, static_cast<Id>(part_stage.size()), members_, first_member_);
  group_by(part_stage, stage.back() + 1, staged_, first_staged_);
  place_.resize(size());
  for (Id at = 0; at < size(); ++at) {
    place_[members_[at]] = static_cast<int>(at - first_member_[part_[members_[at]]]);
  }
}

void NodeTree::visit_stage(Id stage, Run& run, const Visit& body) const {
  const Ids parts = range(staged_, first_staged_, stage);
  run.for_each(parts.size(), [&](std::size_t index, int worker) { body(parts[index], worker); });
}

void NodeTree::upward(Run& run, const Visit& body) const {
  for (Id stage = 0; stage + 1 < std::ssize(first_staged_); ++stage) visit_stage(stage, run, body);
}

void NodeTree::downward(Run& run, const Visit& body) const {
  for (Id stage = std::ssize(first_staged_) - 2; stage >= 0; --stage) visit_stage(stage, run, body);
}

}  // namespace treefield
