// Smooths an image with one symmetric filter along both axes. Beyond the edge, the nearest pixel stands in.
#pragma once

#include <span>

#include "simd/dispatch.hpp"

namespace treefield {

// The weights are those at 0, 1, 2, ... pixels from the centre.
TREEFIELD_DECLARE(void blur(const float* image, int rows, int columns, std::span<const float> weights,
                            float* blurred);)

}  // namespace treefield
