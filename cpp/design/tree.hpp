// Independent-innovations trees: V[node] = gain[node] V[parent[node]] + W[node] (Ribeiro, Riedi and Baraniuk,
// definition 2.5). "Information" is the reciprocal of the variance of the best unbiased estimate of a node
// from the chosen leaves below it. It adds over children, which is their equation (3.10).
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "parallel/run.hpp"

namespace treefield::design {

using Node = std::int32_t;

struct Tree {
  std::span<const Node> parent;      // (nodes,), -1 at the root
  std::span<const Node> order;       // (nodes,), from depth_first_order
  std::span<const double> gain;      // (nodes,); the root's is not read
  std::span<const double> variance;  // (nodes,), of W; the root's is not read
};

// The nodes below the root, each before its children and those in ascending order. A node on a cycle is not
// reached, and the result is then shorter than parent.
std::vector<Node> depth_first_order(std::span<const Node> parent, Node root, Run& run);

// Returns the information on the root in the chosen leaves, and writes the weights of the unbiased estimate.
// Variances may be negative, as they are in a covariance tree with negative correlation progression.
double estimate_root(const Tree& tree,
                     std::span<const bool> chosen,  // (nodes,), true at leaves only
                     std::span<double> weights,     // (nodes,), written; meaningful at chosen leaves
                     Run& run);

// Picks leaves so that every prefix is an optimal set (theorem 3.1).
void water_fill(const Tree& tree,
                std::span<const bool> allowed,  // (nodes,), true at leaves only, at least n times
                std::span<Node> picks,          // (n,), written
                std::span<double> information,  // (n,), written: on the root, after each pick
                Run& run);

}  // namespace treefield::design
