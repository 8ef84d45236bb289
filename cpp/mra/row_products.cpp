#include "mra/patterns.hpp"
#include "simd/vec.hpp"

namespace treefield::TREEFIELD_ISA {

void add_row_products(const double* tile, std::size_t rows, double* total) {
  for (std::size_t a = 0; a < rows; ++a) {
    for (std::size_t b = 0; b <= a; ++b) {
      const double *left = tile + a * mra::kTile, *right = tile + b * mra::kTile;
      Vec parts[4] = {};
      for (std::size_t i = 0; i < mra::kTile; i += 4 * kLanes) {
        for (int k = 0; k < 4; ++k) parts[k] += load(left + i + k * kLanes) * load(right + i + k * kLanes);
      }
      total[a * rows + b] += sum((parts[0] + parts[1]) + (parts[2] + parts[3]));
    }
  }
}

}  // namespace treefield::TREEFIELD_ISA
