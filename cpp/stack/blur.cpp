#include "stack/blur.hpp"

#include <algorithm>
#include <cstddef>
#include <vector>

namespace treefield::TREEFIELD_ISA {

void blur(const float* image, int rows, int columns, std::span<const float> weights, float* blurred) {
  const int reach = static_cast<int>(weights.size()) - 1;
  const auto filter = [&](float* __restrict sum, auto&& moved) {
    const float* own = moved(0);
    for (int col = 0; col < columns; ++col) sum[col] = weights[0] * own[col];
    for (int k = 1; k <= reach; ++k) {
      const float *before = moved(-k), *after = moved(k), weight = weights[k];
      for (int col = 0; col < columns; ++col) sum[col] += weight * (before[col] + after[col]);
    }
  };
  std::vector<float> padded(columns + 2 * reach);
  float* const line = padded.data() + reach;
  for (int row = 0; row < rows; ++row, blurred += columns) {
    filter(line, [&](int k) { return image + std::ptrdiff_t{std::clamp(row + k, 0, rows - 1)} * columns; });
    std::fill_n(line - reach, reach, line[0]);
    std::fill_n(line + columns, reach, line[columns - 1]);
    filter(blurred, [&](int k) { return line + k; });
  }
}

}  // namespace treefield::TREEFIELD_ISA
