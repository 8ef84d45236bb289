#include "mar/pixels.hpp"

#include <algorithm>
#include <cmath>

namespace treefield {
namespace {

// Calls body(position in the leaf, row and column in the window, length) for each row of `part`.
template <typename Body>
void for_rows(const Rectangle& part, Index top, Index left, Body&& body) {
  if (part.empty()) return;
  for (Index row = part.top; row < part.top + part.height; ++row) {
    const int position = static_cast<int>((row - top) * kLeafSide + part.left - left);
    // A length known when compiling lets the common case be unrolled.
    part.width == kLeafSide ? body(position, row, part.left, std::integral_constant<int, kLeafSide>{})
                            : body(position, row, part.left, static_cast<int>(part.width));
  }
}

Rectangle leaf_at(Index top, Index left) { return {top, left, kLeafSide, kLeafSide}; }

// Calls body(position in the leaf, a's value, b's value) for each pixel of `part`.
template <typename Body>
void for_pairs(const Plane a, const Plane b, const Rectangle& part, Index top, Index left, Body&& body) {
  for_rows(part, top, left, [&](int position, Index row, Index col, auto length) {
    const double *first = a.at(row, col), *second = b.at(row, col);
    for (int j = 0; j < length; ++j) body(position + j, first[j * a.col_step], second[j * b.col_step]);
  });
}

}  // namespace

Rectangle Rectangle::operator&(const Rectangle& other) const {
  const Index row = std::max(top, other.top), col = std::max(left, other.left);
  return {row, col, std::min(top + height, other.top + other.height) - row,
          std::min(left + width, other.left + other.width) - col};
}

LeafMask::LeafMask(const Window& window, Index top, Index left) {
  const Rectangle inside = leaf_at(top, left) & Rectangle{0, 0, window.height, window.width};
  int found = 0;
  for_pairs(window.mask, window.mask, inside, top, left, [&](int position, double value, double) {
    positions[found] = position;
    found += !std::isnan(value);
  });
  count = found;
}

void read_plane(const Plane& plane, Index top, Index left, const LeafMask& mask, double* values) {
  for (int i = 0; i < mask.count; ++i) {
    values[i] = *plane.at(top + mask.positions[i] / kLeafSide, left + mask.positions[i] % kLeafSide);
  }
}

void read_leaf(const Window& window, Index top, Index left, const LeafMask& mask, MatrixView data) {
  if (mask.count == 0) return;
  const Rectangle inside = leaf_at(top, left) & Rectangle{0, 0, window.height, window.width};
  const int images = static_cast<int>(window.images.size());
  double all[kLeafPixels];
  for (int set = 0; set < data.rows; ++set) {
    double* to = mask.count == kLeafPixels ? data[set] : all;
    if (set < images) {
      for_pairs(window.images[set], window.offset, inside, top, left,
                [&](int at, double a, double b) { to[at] = a - b; });
    } else {
      const auto& term = window.trend[set - images];
      for_pairs(term[0], term[1], inside, top, left, [&](int at, double a, double b) { to[at] = a * b; });
    }
    for (int i = 0; to == all && i < mask.count; ++i) data[set][i] = all[mask.positions[i]];
  }
}

void write_leaf(const Window& window, const Canvas& canvas, Index top, Index left, MatrixView result,
                double* variance) {
  const Rectangle region = canvas.region, part = leaf_at(top, left) & region;
  const int images = static_cast<int>(window.images.size()), terms = static_cast<int>(window.trend.size());

  // Universal kriging: with e = (the kriged term) − (the term), the mean falls by βᵀe and the variance grows
  // by |L e|².
  const MatrixView errors = result.row_range(images, terms);
  for (int term = 0; term < terms; ++term) {
    double* error = errors[term];
    if (!canvas.solve) {
      for_pairs(window.trend[term][0], window.trend[term][1], part, top, left,
                [&](int at, double a, double b) { error[at] -= a * b; });
    }
    for (int image = 0; image < images; ++image) {
      const double coefficient = canvas.coefficients[term][image];
      for (int at = 0; at < kLeafPixels; ++at) result[image][at] -= coefficient * error[at];
    }
  }
  if (canvas.variance != nullptr) {
    for (int at = 0; at < kLeafPixels; ++at) variance[at] = std::max(variance[at], 0.0);
    for (int direction = 0; direction < terms; ++direction) {
      double along[kLeafPixels] = {};
      for (int term = 0; term < terms; ++term) {
        const double weight = canvas.uncertainty[direction][term];
        for (int at = 0; at < kLeafPixels; ++at) along[at] += weight * errors[term][at];
      }
      for (int at = 0; at < kLeafPixels; ++at) variance[at] += along[at] * along[at];
    }
  }

  for_rows(part, top, left, [&](int position, Index row, Index col, auto length) {
    const Index i = row - region.top, first = col - region.left;
    double others[kLeafSide] = {}, share[kLeafSide];
    const auto doubt = [&](int tree, int j) { return canvas.rows[tree][i] + canvas.cols[tree][first + j]; };
    for (int tree = 0; tree < canvas.rows.rows; ++tree) {
      for (int j = 0; tree != canvas.tree && j < length; ++j)
        others[j] += doubt(canvas.tree, j) / doubt(tree, j);
    }
    for (int j = 0; j < length; ++j) share[j] = 1 / (1 + others[j]);
    const auto add = [&](double* __restrict plane, const double* __restrict values) {
      for (int j = 0; j < length; ++j) plane[i * region.width + first + j] += share[j] * values[position + j];
    };
    for (int image = 0; image < images; ++image) {
      add(canvas.images + image * region.height * region.width, result[image]);
    }
    if (canvas.variance != nullptr) add(canvas.variance, variance);
  });
}

}  // namespace treefield
