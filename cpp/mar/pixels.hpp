// Moves an image's pixels into and out of the 8×8 leaves of a quadtree.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "dense/view.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

inline constexpr int kLeafSide = 8;
inline constexpr int kLeafPixels = kLeafSide * kLeafSide;

using Index = std::ptrdiff_t;

// An image with any strides; a stride of zero repeats a row, a column or one number.
struct Plane {
  const double* data = nullptr;
  Index row_step = 0, col_step = 0;

  const double* at(Index row, Index col) const { return data + row * row_step + col * col_step; }
};

struct Rectangle {
  Index top = 0, left = 0, height = 0, width = 0;

  bool empty() const { return height <= 0 || width <= 0; }
  Rectangle operator&(const Rectangle& other) const {
    const Index row = std::max(top, other.top), col = std::max(left, other.left);
    return {row, col, std::min(top + height, other.top + other.height) - row,
            std::min(left + width, other.left + other.width) - col};
  }
};

// The part of an image that is at hand. Its k sets of data are the images less the offset, then the terms of
// the trend. Whatever lies outside counts as missing.
struct Window {
  Index height = 0, width = 0;
  Plane mask;  // NaN where a pixel is missing
  Plane noise;
  Plane offset;
  std::vector<Plane> images;
  std::vector<std::array<Plane, 2>> trend;  // each term is the product of two planes

  int sets() const { return static_cast<int>(images.size() + trend.size()); }
};

// Where a tree adds its share of the result. The shares at (i, j) sum to one, and each is in inverse
// proportion to rows[tree][i] + cols[tree][j].
struct Canvas {
  Rectangle region;              // of the window
  double* images = nullptr;      // (images, height, width)
  double* variance = nullptr;    // (height, width), or none
  bool solve = false;            // the images get K⁻¹ (y − trend), not the posterior mean
  ConstMatrixView coefficients;  // (terms, images), of the trend
  ConstMatrixView uncertainty;   // (terms, terms): L, where LᵀL is the coefficients' covariance
  ConstMatrixView rows, cols;    // (trees, height) and (trees, width)
  int tree = 0;
};

// The observed pixels of a leaf, in row order.
struct LeafMask {
  int count;
  std::array<int, kLeafPixels> positions;
};

// Each works on the leaf whose corner is at (top, left) in the window.
struct LeafKernels {
  LeafMask (*mask)(const Window& window, Index top, Index left);

  // Writes the k sets of data at the observed pixels, (k, count).
  void (*read)(const Window& window, Index top, Index left, const LeafMask& mask, MatrixView data);

  // Adds the leaf's result for the k sets, (k, 64), and its variance, (64), to the canvas. Overwrites both.
  void (*write)(const Window& window, const Canvas& canvas, Index top, Index left, MatrixView result,
                double* variance);
};

TREEFIELD_DECLARE(extern const LeafKernels kLeafKernels;)

}  // namespace treefield
