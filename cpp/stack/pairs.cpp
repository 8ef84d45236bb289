#include "stack/pairs.hpp"

#include <algorithm>

namespace treefield {

std::vector<std::int64_t> pixel_pairs(const bool* usable, std::int64_t rows, std::int64_t columns,
                                      std::span<const int> lags, std::span<const double> fractions) {
  const std::int64_t steps = 2 * std::ssize(lags),
                     count = steps * std::count(usable, usable + rows * columns, true);
  const std::int64_t tried = std::min<std::int64_t>(count, std::ssize(fractions));
  const auto candidate = [&](std::int64_t k) {
    return tried == count ? k : static_cast<std::int64_t>(fractions[k] * count);
  };
  std::vector<std::int64_t> first, second;
  std::int64_t k = 0, passed = 0;
  for (std::int64_t row = 0, pixel = 0; row < rows; ++row) {
    for (std::int64_t col = 0; col < columns; ++col, ++pixel) {
      if (!usable[pixel]) continue;
      for (; k < tried && candidate(k) < passed + steps; ++k) {
        const std::int64_t step = candidate(k) - passed;
        const bool down = 2 * step >= steps;
        const std::int64_t lag = lags[step - down * steps / 2], other = pixel + (down ? lag * columns : lag);
        if ((down ? row + lag < rows : col + lag < columns) && usable[other])
          first.push_back(pixel), second.push_back(other);
      }
      passed += steps;
    }
  }
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

void pair_differences(const float* images, int count, std::int64_t rows, std::int64_t columns, int shifted,
                      std::span<const std::int64_t> pairs, float* differences) {
  const std::size_t n = pairs.size() / 2;
  const auto write = [&](const std::int64_t* at, int how_many) {
    for (const float* image = images; how_many-- > 0; image += rows * columns, differences += n) {
      for (std::size_t k = 0; k < n; ++k) differences[k] = image[at[k]] - image[at[n + k]];
    }
  };
  write(pairs.data(), count);
  std::vector<std::int64_t> moved(4 * pairs.size());
  for (std::size_t k = 0; k < 2 * n; ++k) {
    const std::int64_t pixel = pairs[k], row = pixel / columns, col = pixel % columns;
    moved[k] = pixel - (row > 0) * columns, moved[2 * n + k] = pixel + (row + 1 < rows) * columns;
    moved[4 * n + k] = pixel - (col > 0), moved[6 * n + k] = pixel + (col + 1 < columns);
  }
  for (int place = 0; place < 4; ++place) write(moved.data() + place * 2 * n, shifted);
}

}  // namespace treefield
