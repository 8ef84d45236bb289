// Moves an image's pixels into and out of the 8×8 leaves of a quadtree.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "dense/view.hpp"
#include "simd/dispatch.hpp"

namespace treefield {

inline constexpr int kLeafSide = 8;
inline constexpr int kLeafPixels = kLeafSide * kLeafSide;

using Index = std::ptrdiff_t;

// One bit for each pixel of a leaf, in row order from the lowest.
using LeafBits = std::uint64_t;

// An image with any strides; a stride of zero repeats a row, a column or one number.
template <typename T>
struct BasicPlane {
  const T* data = nullptr;
  Index row_step = 0, col_step = 0;

  const T* at(Index row, Index col) const { return data + row * row_step + col * col_step; }
  bool is_uniform() const { return row_step == 0 && col_step == 0; }
  bool operator==(const BasicPlane&) const = default;
};

using Plane = BasicPlane<double>;

// A plane in either precision: the other one has no data.
struct Image {
  Plane doubles;
  BasicPlane<float> singles;

  bool operator==(const Image&) const = default;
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
  Image mask;  // NaN where a pixel is missing
  Plane noise;
  Plane offset;
  std::vector<Image> images;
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
  bool gaps_only = false;   // other pixels are left as they are
  BasicPlane<bool> wanted;  // on the window: the gaps that matter, unless all do
  double scale = 0;         // if positive, the last tree adds the offset, and leaves scale · √variance
};

// The pixels of the leaf at (top, left) that the canvas holds and wants, be they gaps or not.
inline LeafBits wanted_bits(const Canvas& canvas, Index top, Index left) {
  const Rectangle part = Rectangle{top, left, kLeafSide, kLeafSide} & canvas.region;
  if (part.empty()) return 0;
  LeafBits bits = 0;
  for (Index row = part.top; row < part.top + part.height; ++row) {
    LeafBits line = (LeafBits{1} << part.width) - 1;
    for (Index col = 0; canvas.wanted.data != nullptr && col < part.width; ++col) {
      line ^= LeafBits{!*canvas.wanted.at(row, part.left + col)} << col;
    }
    bits |= line << ((row - top) * kLeafSide + part.left - left);
  }
  return bits;
}

// The same for any part of the window.
inline bool wants_any(const Canvas& canvas, const Rectangle& area) {
  const Rectangle part = area & canvas.region;
  if (part.empty() || canvas.wanted.data == nullptr) return !part.empty();
  for (Index row = part.top; row < part.top + part.height; ++row) {
    bool any = false;
    for (Index col = part.left; col < part.left + part.width; ++col) any |= *canvas.wanted.at(row, col);
    if (any) return true;
  }
  return false;
}

// The observed pixels of a leaf, in row order.
struct LeafMask {
  LeafBits missing;
  int count;
  std::array<int, kLeafPixels> positions;
};

// Each works on the leaf whose corner is at (top, left) in the window.
struct LeafKernels {
  LeafMask (*mask)(const Window& window, Index top, Index left);

  // Writes the k sets of data at the observed pixels, (k, count).
  void (*read)(const Window& window, Index top, Index left, const LeafMask& mask, MatrixView data);

  // Writes the k sets of data, (k, 64), with zero at the missing pixels, and returns those. If there are
  // none, `first_only` leaves out the other sets.
  LeafBits (*read_whole)(const Window& window, Index top, Index left, MatrixView data, bool first_only);

  // Adds the leaf's result for the k sets, (k, 64), and its variance, (64), to the canvas at the chosen
  // pixels. Overwrites both.
  void (*write)(const Window& window, const Canvas& canvas, Index top, Index left, LeafBits chosen,
                MatrixView result, double* variance);

  // The least and the greatest observed pixel under a square of leaves; ∞ and −∞ if there is none.
  std::array<double, 2> (*extremes)(const Window& window, const Rectangle& leaves);
};

TREEFIELD_DECLARE(extern const LeafKernels kLeafKernels;)

}  // namespace treefield
