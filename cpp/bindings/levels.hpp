// The levels of a quadtree, as Python passes them.
#pragma once

#include <vector>

#include "bindings/common.hpp"
#include "mar/pixels.hpp"

namespace treefield::bindings {

inline ConstMatrixView view(const Array<double>& array) {
  require(array.ndim() == 2, "expected a matrix");
  return {array.data(), static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1))};
}

using Levels = std::vector<std::pair<Array<double>, Array<double>>>;

// For each level, a square matrix on its variables, and one that relates them to its interface.
template <typename Level>
std::vector<Level> checked(const Levels& levels) {
  std::vector<Level> views;
  int variables = kLeafPixels;
  for (const auto& [first, second] : levels) {
    const ConstMatrixView square = view(first), tall = view(second);
    require(square.rows == variables && square.cols == variables && tall.rows == variables,
            "the levels of a quadtree do not fit together");
    require(tall.cols <= 1000, "an interface has at most 1000 variables");
    views.push_back({square, tall});
    variables = 4 * tall.cols;
  }
  require(!views.empty() && views.size() <= 40, "a quadtree has 1 to 40 levels");
  return views;
}

}  // namespace treefield::bindings
