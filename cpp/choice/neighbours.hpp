// Kriging single pixels from a few neighbours on every side and at every scale. It tells how well a model
// fills held-out pixels, at a cost that follows their number and needs no tree.
#pragma once

#include <array>
#include <span>

#include "choice/windows.hpp"
#include "parallel/run.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

namespace choice {

inline constexpr int kNeighbours = 32;
inline constexpr std::int32_t kAbsent = INT32_MAX;

// How far to move from one pixel to another.
struct Offset {
  std::int32_t down, across;
};

// From each pixel to the nearest observed one of its window, or kAbsent.
void find_nearest(const Windows& windows, Offset* nearest, Run& run);

// From each target to its neighbours, (targets, kNeighbours); kAbsent where there are fewer. Returns the
// largest lags, down and across, among any target and its neighbours.
std::array<int, 2> find_neighbours(const Windows& windows, const Offset* nearest,
                                   std::span<const Pixel> targets, Offset* neighbours, Run& run);

// A covariance at the lags from (0, -reach) on, by rows of 2 reach + 1.
struct LagTable {
  const double* values;
  std::ptrdiff_t size;
  int reach;
};

}  // namespace choice

// Simple kriging, about a mean of zero. The noise is in the neighbours and not in the targets.
TREEFIELD_DECLARE(void krige_locally(const choice::Windows& windows, std::span<const choice::Pixel> targets,
                                     const choice::Offset* neighbours, choice::LagTable table, double noise,
                                     double* mean, double* variance, Run& run);)

}  // namespace treefield
