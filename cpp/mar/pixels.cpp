#include "mar/pixels.hpp"

#include <bit>
#include <numeric>

#include "simd/math.hpp"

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

inline Vec widened(const double* from) { return load(from); }

inline Vec widened(const float* from) {
  Vec wide;
  for (int lane = 0; lane < kLanes; ++lane) wide[lane] = from[lane];
  return wide;
}

// Copies the leaf at (top, left) out of a plane of the given size. What lies outside becomes `outside`.
template <typename T>
void fetch(const BasicPlane<T> plane, Index height, Index width, Index top, Index left, double outside,
           Square& square) {
  const Rectangle part = Rectangle{top, left, kLeafSide, kLeafSide} & Rectangle{0, 0, height, width};
  const bool whole = part.height == kLeafSide && part.width == kLeafSide;
  if (whole && (plane.col_step == 0 || plane.col_step == 1)) {
    const Index ahead = std::min(kAhead + kLeafSide - 1, width - left - 1) * plane.col_step;
    for (int row = 0; row < kLeafSide; ++row) {
      const T* from = plane.at(top + row, left);
      __builtin_prefetch(from + ahead);
      for (int col = 0; col < kLeafSide; col += kLanes) {
        store(square.at + row * kLeafSide + col,
              plane.col_step == 0 ? broadcast(*from) : widened(from + col));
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

Square fetch(const Window& window, const Image& image, Index top, Index left) {
  Square square;
  image.singles.data != nullptr
      ? fetch(image.singles, window.height, window.width, top, left, __builtin_nan(""), square)
      : fetch(image.doubles, window.height, window.width, top, left, __builtin_nan(""), square);
  return square;
}

LeafBits missing_in(const Square& values) {
  LeafBits missing = 0;
  for_leaf([&](int at) { missing |= LeafBits{lane_bits(values(at) != values(at))} << at; });
  return missing;
}

LeafMask find_mask(const Window& window, Index top, Index left) {
  LeafMask mask;
  mask.missing = missing_in(fetch(window, window.mask, top, left));
  mask.count = std::popcount(~mask.missing);
  if (mask.missing == 0) {
    std::iota(mask.positions.begin(), mask.positions.end(), 0);
    return mask;
  }
  int* to = mask.positions.data();
  for (LeafBits seen = ~mask.missing; seen != 0; seen &= seen - 1) *to++ = std::countr_zero(seen);
  return mask;
}

// Calls body(position, values) for each vector of a plane's leaf. A plane that is one number is not fetched.
template <typename Body>
void for_values(const Window& window, const Plane& plane, Index top, Index left, Body&& body) {
  if (plane.is_uniform()) return for_leaf([&, value = broadcast(*plane.data)](int at) { body(at, value); });
  const Square values = fetch(window, plane, top, left);
  for_leaf([&](int at) { body(at, values(at)); });
}

// The same for a term of the trend.
template <typename Body>
void for_term(const Window& window, int term, Index top, Index left, Body&& body) {
  const auto& [first, second] = window.trend[term];
  if (first.is_uniform())
    return for_values(window, second, top, left, [&, a = *first.data](int at, Vec b) { body(at, a * b); });
  const Square a = fetch(window, first, top, left);
  for_values(window, second, top, left, [&](int at, Vec b) { body(at, a(at) * b); });
}

// An image's values on a leaf, less the offset.
void centre(const Window& window, Index top, Index left, const Square& values, double* to) {
  for_values(window, window.offset, top, left,
             [&](int at, Vec offset) { store(to + at, values(at) - offset); });
}

// One set of data on a whole leaf.
void read_set(const Window& window, Index top, Index left, int set, double* to) {
  const int images = static_cast<int>(window.images.size());
  if (set < images) return centre(window, top, left, fetch(window, window.images[set], top, left), to);
  for_term(window, set - images, top, left, [&](int at, Vec term) { store(to + at, term); });
}

void read_leaf(const Window& window, Index top, Index left, const LeafMask& mask, MatrixView data) {
  for (int set = 0; set < data.rows && mask.count > 0; ++set) {
    Square all;
    read_set(window, top, left, set, mask.count == kLeafPixels ? data[set] : all.at);
    if (mask.count == kLeafPixels) continue;
    for (int i = 0; i < mask.count; ++i) data[set][i] = all.at[mask.positions[i]];
  }
}

LeafBits read_whole(const Window& window, Index top, Index left, MatrixView data, bool first_only) {
  const Square mask = fetch(window, window.mask, top, left);
  const LeafBits missing = missing_in(mask);
  for (int set = 0; set < (first_only && missing == 0 ? 1 : data.rows); ++set) {
    double* to = data[set];
    if (set == 0 && !window.images.empty() && window.images[0] == window.mask) {
      centre(window, top, left, mask, to);
    } else if (~missing != 0) {
      read_set(window, top, left, set, to);
    }
    if (missing == 0) continue;
    for_leaf([&](int at) { store(to + at, lane_mask(missing >> at) ? Vec{} : load(to + at)); });
  }
  return missing;
}

// Universal kriging: with e = (the kriged term) − (the term), the mean falls by βᵀe and the variance grows by
// |L e|².
void apply_trend(const Window& window, const Canvas& canvas, Index top, Index left, MatrixView result,
                 double* variance) {
  const int images = static_cast<int>(window.images.size()), terms = static_cast<int>(window.trend.size());
  const MatrixView errors = result.row_range(images, terms);
  for (int term = 0; term < terms; ++term) {
    double* error = errors[term];
    if (!canvas.solve)
      for_term(window, term, top, left,
               [&](int at, Vec value) { store(error + at, load(error + at) - value); });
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
  struct Doubts {
    double down[kLeafSide], across[kLeafSide];

    Vec operator()(int at) const { return down[at / kLeafSide] + load(across + at % kLeafSide); }
  };
  const auto doubts = [&](int tree) {
    Doubts found;
    for (int i = 0; i < kLeafSide; ++i) {
      found.down[i] = canvas.rows[tree][std::clamp<Index>(top + i, 0, canvas.region.height - 1)];
      found.across[i] = canvas.cols[tree][std::clamp<Index>(left + i, 0, canvas.region.width - 1)];
    }
    return found;
  };
  Square share;
  for_leaf([&](int at) { store(share.at + at, broadcast(1.0)); });
  const Doubts own = doubts(canvas.tree);
  for (int tree = 0; tree < canvas.rows.rows; ++tree) {
    if (tree == canvas.tree) continue;
    const Doubts other = doubts(tree);
    for_leaf(
        [&](int at) { store(share.at + at, share(at) * other(at) / (other(at) + share(at) * own(at))); });
  }
  return share;
}

// Sets the chosen pixels of the leaf at (top, left) in a plane of the canvas to update(position, old values).
template <typename Update>
void update_plane(double* plane, const Rectangle& region, Index top, Index left, LeafBits chosen,
                  Update&& update) {
  const Index height = region.height, width = region.width;
  const auto updated = [&](int at, Vec old) { return lane_mask(chosen >> at) ? update(at, old) : old; };
  const Rectangle part = Rectangle{top, left, kLeafSide, kLeafSide} & Rectangle{0, 0, height, width};
  const Index ahead = std::min(kAhead + kLeafSide - 1, width - part.left - 1);
  for (Index row = part.top; row < part.top + part.height; ++row) {
    const int first = static_cast<int>(row - top) * kLeafSide;
    if ((chosen >> first & 0xff) == 0) continue;
    double* to = plane + row * width + part.left;
    __builtin_prefetch(to + ahead, 1);
    // A row that is cut short goes through the same arithmetic, so that its pixels are rounded alike.
    double line[kLeafSide] = {};
    const bool whole = part.width == kLeafSide;
    double* values = whole ? to : line;
    if (!whole) std::copy_n(to, part.width, line + (part.left - left));
    for (int col = 0; col < kLeafSide; col += kLanes)
      store(values + col, updated(first + col, load(values + col)));
    if (!whole) std::copy_n(line + (part.left - left), part.width, to);
  }
}

void write_leaf(const Window& window, const Canvas& canvas, Index top, Index left, LeafBits chosen,
                MatrixView result, double* variance) {
  apply_trend(window, canvas, top, left, result, variance);
  const Rectangle& region = canvas.region;
  const Index row = top - region.top, col = left - region.left;
  const Square share = shares(canvas, row, col);
  const bool finish = canvas.scale > 0 && canvas.tree == canvas.rows.rows - 1;
  Square offset{};
  if (finish)
    for_values(window, window.offset, top, left, [&](int at, Vec value) { store(offset.at + at, value); });
  for (int image = 0; image < static_cast<int>(window.images.size()); ++image) {
    update_plane(canvas.images + image * region.height * region.width, region, row, col, chosen,
                 [&](int at, Vec old) { return old + share(at) * load(result[image] + at) + offset(at); });
  }
  if (canvas.variance == nullptr) return;
  update_plane(canvas.variance, region, row, col, chosen, [&](int at, Vec old) {
    const Vec total = old + share(at) * load(variance + at);
    return finish ? sqrt(total) * canvas.scale : total;
  });
}

std::array<double, 2> find_extremes(const Window& window, const Rectangle& leaves) {
  Vec low = broadcast(__builtin_inf()), high = -low;
  for (Index top = leaves.top; top < leaves.top + leaves.height; top += kLeafSide) {
    for (Index left = leaves.left; left < leaves.left + leaves.width; left += kLeafSide) {
      const Square values = fetch(window, window.mask, top, left);
      for_leaf([&](int at) { low = min(values(at), low), high = max(values(at), high); });
    }
  }
  std::array ends{low[0], high[0]};
  for (int lane = 1; lane < kLanes; ++lane)
    ends = {std::min(ends[0], low[lane]), std::max(ends[1], high[lane])};
  return ends;
}

}  // namespace

const LeafKernels kLeafKernels = {find_mask, read_leaf, read_whole, write_leaf, find_extremes};

}  // namespace treefield::TREEFIELD_ISA
