// One call's share of a quadtree: a grid of subtrees, from their roots at one level down to either the pixels
// or the messages of a lower level. Nothing but messages and adjoints passes between calls.
#pragma once

#include <bit>
#include <optional>
#include <stdexcept>
#include <vector>

#include "dense/arena.hpp"
#include "mar/pixels.hpp"
#include "parallel/run.hpp"

namespace treefield {

// One record of `size` numbers for each node of a grid.
struct Records {
  double* data = nullptr;
  Index rows = 0, cols = 0, size = 0;

  double* at(Index row, Index col) const { return data + (row * cols + col) * size; }
};

// The fields of a record that goes up, for k sets of data and an interface of r numbers.
struct Message {
  Message(double* record, int k, int r)
      : tally(record), header(record + 1 + k * k), data(header + 2, k, r), measure(data.data + k * r, r, r) {}

  static Index size(int k, int r) { return 3 + k * k + Index{r} * (k + r); }

  // Writes the first rows of the measure, from either precision.
  template <typename T>
  void set_measure(BasicView<const T> rows) const {
    header[1] = rows.rows;
    for (int i = 0; i < rows.rows; ++i) std::copy_n(rows[i], rows.cols, measure[i]);
  }

  // Likewise the first columns of the data.
  template <typename T>
  void set_data(BasicView<T> columns) const {
    for (int set = 0; set < columns.rows; ++set) std::copy_n(columns[set], columns.cols, data[set]);
  }

  double* tally;   // log det K, then yᵀK⁻¹y (k, k)
  double* header;  // the kind of node, and the rows of `measure` that are in use
  MatrixView data, measure;
};

// Those of some pixels in their leaf.
inline std::span<const int> positions(LeafBits pixels, Arena& arena) {
  const std::size_t count = std::popcount(pixels);
  int* found = arena.array<int>(count);
  for (int* to = found; pixels != 0; pixels &= pixels - 1) *to++ = std::countr_zero(pixels);
  return {found, count};
}

[[noreturn]] inline void damaged() { throw std::invalid_argument("a message does not fit this tree"); }

struct Memo;

// How the sweeps between the roots and the pixels work in single precision. The data are one image, and
// perhaps the trend's constant term.
struct Narrowing {
  double unit = 0;      // the image is divided by this; zero for double precision
  double shift = 0;     // what the window takes from the image beyond what it took on the way up
  double farthest = 0;  // on the way up: the units from its centre that a subtree's pixels may lie

  // The data of a leaf, (k, ·).
  Matrix<float> narrow(ConstMatrixView data, Arena& arena, double constant = 0) const {
    const Matrix<float> room = arena.matrix<float>(data.rows, data.cols);
    const double scale = 1 / unit;
    const double *image = data[0], *term = data[constant != 0];
    for (int j = 0; j < data.cols; ++j)
      room[0][j] = static_cast<float>((image[j] - constant * term[j]) * scale);
    if (data.rows > 1) std::copy_n(data[1], data.cols, room[1]);
    return room;
  }

  // A root's λ, (k, r).
  Matrix<float> adjoint(ConstMatrixView given, Arena& arena) const { return narrow(given, arena, shift); }

  MatrixView widen(ConstMatrix<float> result, Arena& arena) const {
    const MatrixView room = arena.matrix(result.rows, result.cols);
    for (int j = 0; j < result.cols; ++j) room[0][j] = result[0][j] * unit;
    if (result.rows > 1) std::copy_n(result[1], result.cols, room[1]);
    return room;
  }
};

struct Tier {
  int level = 0;  // of the roots; leaves are level 0
  int sets = 0;   // k
  Memo* memo = nullptr;

  const Window* window = nullptr;  // either pixels,
  Index top = 0, left = 0;         // with the first root's corner at this place in the window,

  int bottom = -1;  // or the messages of this level
  Records messages;

  Narrowing narrowing = {};

  Rectangle square(int node_level, Index row, Index col) const {
    const Index side = Index{kLeafSide} << node_level;
    return {top + row * side, left + col * side, side, side};
  }

  // Whether any pixel or message at hand lies under a node.
  bool present(int node_level, Index row, Index col) const {
    if (window != nullptr) {
      return !(square(node_level, row, col) & Rectangle{0, 0, window->height, window->width}).empty();
    }
    const int depth = node_level - bottom;
    return row << depth < messages.rows && col << depth < messages.cols;
  }
};

// Calls body(this thread's sweep, row, column) for each root, and counts the roots as progress.
template <typename Sweep, typename Body>
void for_roots(const typename Sweep::Setting& setting, const Records& roots, Run& run, Body&& body) {
  std::vector<std::optional<Sweep>> sweeps(run.threads());
  run.for_each(roots.rows * roots.cols, [&](std::size_t index, int worker) {
    if (!sweeps[worker]) sweeps[worker].emplace(setting);
    body(*sweeps[worker], index / roots.cols, index % roots.cols);
    run.advance(1);
  });
}

}  // namespace treefield
