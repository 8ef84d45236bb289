#include "mra/graph.hpp"

#include <algorithm>
#include <utility>

namespace treefield::mra {

void midpoint_graph(const double* times, Index n, int parents, Index* head, Index* body) {
  head[0] = 0;
  if (n == 1) return;
  head[1] = n - 1;
  Index placed = 2;
  std::vector<Index> coarse{0, n - 1}, fine;
  coarse.reserve(n);
  fine.reserve(n);
  while (placed < n) {
    fine.clear();
    const Index known = static_cast<Index>(coarse.size());
    for (Index gap = 1; gap < known; ++gap) {
      const Index left = coarse[gap - 1], right = coarse[gap];
      fine.push_back(left);
      if (right - left < 2) continue;
      const Index child = left + (right - left) / 2;
      if (placed <= parents) {
        head[placed] = child;
      } else {
        // The points placed so far are `fine` to the left of the child and coarse[gap...] to its right.
        const Index before = static_cast<Index>(fine.size());
        const Index first = std::clamp(before - parents / 2, 0, placed - parents);
        const Index on_left = before - first;
        for (Index i = 0; i < parents; ++i)
          body[i] = i < on_left ? fine[first + i] : coarse[gap + i - on_left];
        const bool right_is_nearer = times[right] - times[child] < times[child] - times[left];
        std::swap(body[0], body[on_left - 1 + right_is_nearer]);
        body[parents] = child;
        body += parents + 1;
      }
      fine.push_back(child);
      ++placed;
    }
    fine.push_back(n - 1);
    coarse.swap(fine);
  }
}

}  // namespace treefield::mra
