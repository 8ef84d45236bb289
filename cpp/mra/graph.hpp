// The graphs on which a series' density is a product of small conditional densities.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace treefield::mra {

using Index = std::int32_t;

// Blocks of one shape. A block lists `size` points; each of its last `children` points is conditioned on all
// the points before it. A graph is a list of stages in which every parent has been a child earlier.
struct Stage {
  const Index* points;  // (count, size)
  std::size_t count;
  int size;
  int children;
  const double* weights;  // (count), how many blocks each stands for in the log-determinant; null for 1
};

// The midpoint graph (Falconer and Fernández, section 3), with each midpoint conditioned on the nearest
// earlier points, half of them on each side. Each block of the body starts with the parent nearest in time.
void midpoint_graph(const double* times,  // (n), ascending
                    Index n, int parents,
                    Index* head,   // (min(n, parents + 1)), written: the first points placed
                    Index* body);  // (the other points, parents + 1), written

}  // namespace treefield::mra
