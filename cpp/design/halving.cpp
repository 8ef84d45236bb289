#include "design/halving.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace treefield::design {

namespace {

struct Halver {
  std::span<const double> points;
  std::size_t dim;
  std::span<std::int64_t> order;
  Run& run;

  double at(std::int64_t point, std::size_t axis) const {
    return points[static_cast<std::size_t>(point) * dim + axis];
  }

  std::size_t longest_axis(std::span<const std::int64_t> group) const {
    std::size_t best = 0;
    double longest = -1.0;
    for (std::size_t axis = 0; axis < dim; ++axis) {
      double low = INFINITY, high = -INFINITY;
      for (const std::int64_t point : group) {
        low = std::min(low, at(point, axis));
        high = std::max(high, at(point, axis));
      }
      if (high - low > longest) {
        longest = high - low;
        best = axis;
      }
    }
    return best;
  }

  // Recurses at most 31 deep.
  void cut(int level, std::uint64_t index) {
    const std::uint64_t n = order.size();
    const std::uint64_t begin = index * n >> level, end = (index + 1) * n >> level;
    if (end - begin < 2) return;
    if (end - begin > 4096) run.checkpoint();
    const auto group = order.subspan(begin, end - begin);
    const auto middle = static_cast<std::ptrdiff_t>(((2 * index + 1) * n >> (level + 1)) - begin);
    const std::size_t axis = longest_axis(group);
    std::nth_element(group.begin(), group.begin() + middle, group.end(), [&](std::int64_t a, std::int64_t b) {
      return at(a, axis) < at(b, axis) || (at(a, axis) == at(b, axis) && a < b);
    });
    cut(level + 1, 2 * index);
    cut(level + 1, 2 * index + 1);
  }
};

}  // namespace

void halving_order(std::span<const double> points, std::size_t dim, std::span<std::int64_t> order, Run& run) {
  std::iota(order.begin(), order.end(), std::int64_t{0});
  Halver{points, dim, order, run}.cut(0, 0);
}

}  // namespace treefield::design
