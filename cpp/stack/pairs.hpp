// Pairs of nearby pixels, whose differences show a layer's detail.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace treefield {

// The flat indices of usable pixels that lie one of the lags apart, across or down: all the first ones, and
// then all the second. Of more candidates than there are fractions, those at these fractions are tried.
std::vector<std::int64_t> pixel_pairs(const bool* usable, std::int64_t rows, std::int64_t columns,
                                      std::span<const int> lags, std::span<const double> fractions);

// Writes a row of differences over the pairs for each image. Then the same for the first `shifted` images,
// with the pixels moved to each further place of the stencil in turn.
void pair_differences(const float* images, int count, std::int64_t rows, std::int64_t columns, int shifted,
                      std::span<const std::int64_t> pairs, float* differences);

}  // namespace treefield
