#include "stack/stencil.hpp"

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <limits>

namespace treefield::TREEFIELD_ISA {

void sum_stencils(const float* images, const float* weights, int count, int rows, int columns, int row,
                  float* sum) {
  const std::ptrdiff_t width = columns;
  const auto add = [sum](float weight, const float* from, int first, int end) {
    for (int col = first; weight != 0 && col < end; ++col) sum[col] += weight * from[col - first];
  };
  std::fill_n(sum, columns, 0.0f);
  for (int i = 0; i < count; ++i, weights += kStencil) {
    const float* line = images + (std::ptrdiff_t{i} * rows + row) * width;
    add(weights[0], line, 0, columns);
    add(weights[1], row > 0 ? line - width : line, 0, columns);
    add(weights[2], row + 1 < rows ? line + width : line, 0, columns);
    add(weights[3], line, 0, 1);
    add(weights[3], line, 1, columns);
    add(weights[4], line + 1, 0, columns - 1);
    add(weights[4], line + columns - 1, columns - 1, columns);
  }
}

void add_squared_steps(const float* line, const float* below, int columns, float* squares, float* counts) {
  constexpr auto kInfinity = std::bit_cast<std::int32_t>(std::numeric_limits<float>::infinity());
  const auto add = [=](const float* __restrict other, int end) {
    for (int col = 0; col < end; ++col) {
      const float step = other[col] - line[col];
      // In integers, since the compiler will not turn a choice between floats into a vector's.
      const auto square = std::bit_cast<std::int32_t>(step * step);
      const std::int32_t known = (square & INT32_MAX) <= kInfinity;
      squares[col] += std::bit_cast<float>(square & -known);
      counts[col] += static_cast<float>(known);
    }
  };
  add(line + 1, columns - 1);
  if (below) add(below, columns);
}

}  // namespace treefield::TREEFIELD_ISA
