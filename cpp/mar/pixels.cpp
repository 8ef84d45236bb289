#include "mar/pixels.hpp"

#include <numeric>

#include "simd/vec.hpp"

namespace treefield::TREEFIELD_ISA {
namespace {

// A leaf's worth of numbers.
struct Square {
  alignas(64) double at[kLeafPixels];

  Vec operator()(int position) const { return load(at + position); }
};

// Calls body(position) for each vector of a leaf.
template <typename Body>
void for_leaf(Body&& body) {
  for (int position = 0; position < kLeafPixels; position += kLanes) body(position);
}

// The leaves are not visited in the order of memory, so the hardware cannot foresee the next ones.
constexpr Index kAhead = 2 * kLeafSide;

// Copies the leaf at (top, left) out of a plane of the given size. What lies outside becomes `outside`.
void fetch(const Plane plane, Index height, Index width, Index top, Index left, double outside,
           Square& square) {
  const Rectangle part = Rectangle{top, left, kLeafSide, kLeafSide} & Rectangle{0, 0, height, width};
  const bool whole = part.height == kLeafSide && part.width == kLeafSide;
  if (whole && (plane.col_step == 0 || plane.col_step == 1)) {
    const Index ahead = std::min(kAhead + kLeafSide - 1, width - left - 1) * plane.col_step;
    for (int row = 0; row < kLeafSide; ++row) {
      const double* from = plane.at(top + row, left);
      __builtin_prefetch(from + ahead);
      for (int col = 0; col < kLeafSide; col += kLanes) {
        store(square.at + row * kLeafSide + col, plane.col_step == 0 ? broadcast(*from) : load(from + col));
      }
    }
    return;
  }
  for_leaf([&](int position) { store(square.at + position, broadcast(outside)); });
  for (Index row = part.top; row < part.top + part.height; ++row) {
    for (Index col = part.left; col < part.left + part.width; ++col) {
      square.at[(row - top) * kLeafSide + col - left] = *plane.at(row, col);
    }
  }
}

Square fetch(const Window& window, const Plane& plane, Index top, Index left) {
  Square square;
  fetch(plane, window.height, window.width, top, left, __builtin_nan(""), square);
  return square;
}

LeafMask find_mask(const Window& window, Index top, Index left) {
  const Square values = fetch(window, window.mask, top, left);
  Bits seen{};
  for_leaf([&](int position) { seen -= values(position) == values(position); });
  LeafMask mask;
  mask.count = 0;
  for (int lane = 0; lane < kLanes; ++lane) mask.count += static_cast<int>(seen[lane]);
  if (mask.count == 0 || mask.count == kLeafPixels) {
    std::iota(mask.positions.begin(), mask.positions.end(), 0);
    return mask;
  }
  for (int position = 0, found = 0; position < kLeafPixels; ++position) {
    mask.positions[found] = position;
    found += values.at[position] == values.at[position];
  }
  return mask;
}

void read_leaf(const Window& window, Index top, Index left, const LeafMask& mask, MatrixView data) {
  if (mask.count == 0) return;
  const int images = static_cast<int>(window.images.size());
  for (int set = 0; set < data.rows; ++set) {
    const bool image = set < images;
    const Square a = fetch(window, image ? window.images[set] : window.trend[set - images][0], top, left);
    const Square b = fetch(window, image ? window.offset : window.trend[set - images][1], top, left);
    Square all;
    double* to = mask.count == kLeafPixels ? data[set] : all.at;
    for_leaf([&](int at) { store(to + at, image ? a(at) - b(at) : a(at) * b(at)); });
    if (mask.count == kLeafPixels) continue;
    for (int i = 0; i < mask.count; ++i) data[set][i] = all.at[mask.positions[i]];
  }
}

// Universal kriging: with e = (the kriged term) − (the term), the mean falls by βᵀe and the variance grows by
// |L e|².
void apply_trend(const Window& window, const Canvas& canvas, Index top, Index left, MatrixView result,
                 double* variance) {
  const int images = static_cast<int>(window.images.size()), terms = static_cast<int>(window.trend.size());
  const MatrixView errors = result.row_range(images, terms);
  for (int term = 0; term < terms; ++term) {
    double* error = errors[term];
    if (!canvas.solve) {
      const Square a = fetch(window, window.trend[term][0], top, left),
                   b = fetch(window, window.trend[term][1], top, left);
      for_leaf([&](int at) { store(error + at, load(error + at) - a(at) * b(at)); });
    }
    for (int image = 0; image < images; ++image) {
      const double coefficient = canvas.coefficients[term][image];
      for_leaf([&](int at) {
        store(result[image] + at, load(result[image] + at) - coefficient * load(error + at));
      });
    }
  }
  if (canvas.variance == nullptr) return;
  for_leaf([&](int at) {
    Vec total = load(variance + at) > 0 ? load(variance + at) : Vec{};
    for (int direction = 0; direction < terms; ++direction) {
      Vec along{};
      for (int term = 0; term < terms; ++term)
        along += canvas.uncertainty[direction][term] * load(errors[term] + at);
      total += along * along;
    }
    store(variance + at, total);
  });
}

// This tree's share of each pixel of the leaf at (top, left) in the canvas.
Square shares(const Canvas& canvas, Index top, Index left) {
  const auto doubts = [&](int tree) {
    Square down, across;
    fetch({canvas.rows[tree], 1, 0}, canvas.region.height, canvas.region.width, top, left, 1.0, down);
    fetch({canvas.cols[tree], 0, 1}, canvas.region.height, canvas.region.width, top, left, 1.0, across);
    for_leaf([&](int at) { store(down.at + at, down(at) + across(at)); });
    return down;
  };
  Square share;
  for_leaf([&](int at) { store(share.at + at, broadcast(1.0)); });
  if (canvas.rows.rows == 1) return share;
  const Square own = doubts(canvas.tree);
  for (int tree = 0; tree < canvas.rows.rows; ++tree) {
    if (tree == canvas.tree) continue;
    const Square other = doubts(tree);
    for_leaf(
        [&](int at) { store(share.at + at, share(at) * other(at) / (other(at) + share(at) * own(at))); });
  }
  return share;
}

void write_leaf(const Window& window, const Canvas& canvas, Index top, Index left, MatrixView result,
                double* variance) {
  apply_trend(window, canvas, top, left, result, variance);
  const Index height = canvas.region.height, width = canvas.region.width;
  top -= canvas.region.top;
  left -= canvas.region.left;
  const Square share = shares(canvas, top, left);
  const Rectangle part = Rectangle{top, left, kLeafSide, kLeafSide} & Rectangle{0, 0, height, width};
  const Index ahead = std::min(kAhead + kLeafSide - 1, width - part.left - 1);
  const auto add = [&](double* plane, const double* values) {
    for (Index row = part.top; row < part.top + part.height; ++row) {
      double* to = plane + row * width + part.left;
      const int position = static_cast<int>((row - top) * kLeafSide + part.left - left);
      __builtin_prefetch(to + ahead, 1);
      // Masked, even for a whole row, so that a pixel is rounded alike wherever the canvas ends.
      for (int col = 0; col < part.width; col += kLanes) {
        const Partial lanes(std::min(kLanes, static_cast<int>(part.width) - col));
        lanes.store(to + col, lanes.load(to + col) + lanes.load(share.at + position + col) *
                                                         lanes.load(values + position + col));
      }
    }
  };
  for (std::size_t image = 0; image < window.images.size(); ++image) {
    add(canvas.images + image * height * width, result[static_cast<int>(image)]);
  }
  if (canvas.variance != nullptr) add(canvas.variance, variance);
}

}  // namespace

const LeafKernels kLeafKernels = {find_mask, read_leaf, write_leaf};

}  // namespace treefield::TREEFIELD_ISA
