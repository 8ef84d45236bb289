// The upward and downward sweeps of a multiscale model (Chou, Willsky and Benveniste), one node at a time.
//
// A node's subtree depends on everything else only through its interface u (r numbers). Its n variables v are
// its children's interfaces, then its locals, any of which may be observed.
//
// The sweeps are in covariance form: they invert neither a prior nor a noise, so both may be singular. Going
// up, a node whitens its m measurements (its children's, then its observed locals), and condenses them into
// at most r that have unit covariance and mean R u given u. Going down, it receives the adjoint
//     λ = cov(u, outside data) · (the outside's part of K⁻¹ y)
// and its covariance Λ; both are zero at the root. What it works out for v is each child's adjoint, followed
// by the posterior of the locals.
//
// Vectors are rows, so that k sets of data pass through one factor as a (k, ·) matrix. There are two ways
// down:
//     with variances:  factor_node(gain), sweep_up, own_mean | spread_mean, spread_covariance
//     means alone:     factor_node(keep_all), sweep_up       | sweep_down
#pragma once

#include <span>

#include "dense/arena.hpp"
#include "dense/view.hpp"

namespace treefield {

template <typename T>
struct BasicNodePrior {
  ConstMatrix<T> covariance;  // (n, n), of v; the children's own diagonal blocks are not read
  ConstMatrix<T> loading;     // (n, r): the mean of v given u is loading · u

  // Where many nodes share the prior, these may be worked out once.
  ConstMatrix<T> transposed = {};  // (r, n): the loading's transpose
  const T* usual = nullptr;        // the measure R that many children send,
  ConstMatrix<T> related = {};     // and R times each child's rows of [loading, covariance]
};

// What a node sends to its parent, apart from the data.
template <typename T>
struct BasicLink {
  ConstMatrix<T> measure;  // R, (at most r, r); no rows if the subtree holds no data
  bool triangular = false;
};

template <typename T>
using Links = std::span<const BasicLink<std::type_identity_t<T>>>;

template <typename T>
struct BasicEvidence {
  Links<T> children;
  std::span<const int> observed;  // positions in v
  std::span<const T> noise;       // a variance for each
};

struct FactorOptions {
  bool gain = false;
  bool local_covariance = false;  // with a gain: the locals' whole covariance, not just their variances
  bool keep_all = false;          // for sweep_down, or to share the factor
  double slack = 0;               // noise added to the children's measurements, to outweigh rounding
  double tolerance = 0;  // drop a measurement if those before it leave no more of its variance than this
};

// All that the way down with variances needs of a node.
template <typename T>
struct BasicGain {
  ConstMatrix<T> carried;   // (r, n): the effect of λ on v
  ConstMatrix<T> children;  // (Σ r_child, max r_child): each child's Λ if the node's own were zero, stacked
  ConstMatrix<T> locals;    // (1, p) or (p, p): the locals' error variance if the node's Λ were zero
};

// Depends on what is observed but not on the values, so nodes that are alike can share one.
template <typename T>
struct BasicFactor {
  BasicTriangle<T> whitening;   // (m, m), of the measurements' covariance
  ConstMatrix<T> interface;     // (m, r): the whitened measurements' regression on u
  ConstMatrix<T> variables;     // (m, n): their covariance with v; only with a gain
  BasicTriangle<T> condensing;  // (r, r), if m > r
  BasicLink<T> sent;
  BasicGain<T> gain;

  int measurements() const { return whitening.upper.rows; }
};

using NodePrior = BasicNodePrior<double>;
using Link = BasicLink<double>;
using Evidence = BasicEvidence<double>;
using Gain = BasicGain<double>;
using Factor = BasicFactor<double>;

// The prior with what its nodes can share, given the link that any of their four children may send.
NodePrior shared_prior(const NodePrior& prior, const Link& usual, Arena& kept);

// What follows is built for double. All but the way down with means alone is built for float too.

// `sent` and `gain` live in `kept`. The rest lives in `work`, unless options.keep_all is set.
template <typename T>
BasicFactor<T> factor_node(const BasicNodePrior<T>& prior, const BasicEvidence<T>& evidence,
                           const FactorOptions& options, Arena& kept, Arena& work);

// The node's term in log det K, and how many of its measurements were dropped as redundant.
template <typename T>
double log_determinant(const BasicFactor<T>& factor);
template <typename T>
int dropped(const BasicFactor<T>& factor);

// Whitens the data and condenses it for the parent.
template <typename T>
void sweep_up(const BasicFactor<T>& factor,
              Matrix<T> data,   // (k, m): what the children sent, then the observed values; whitened in place
              Matrix<T> sent);  // (k, rows of factor.sent), written

// Adds the node's term to yᵀ K⁻¹ y, (k, k). A root with an interface must also add sent · sentᵀ.
template <typename T = double>
void add_quadratic(ConstMatrix<T> whitened, ConstMatrix<T> sent, MatrixView quadratic);

// Writes v, (k, n), as it would be if λ were zero; spread_mean completes it.
template <typename T>
void own_mean(const BasicFactor<T>& factor, ConstMatrix<T> whitened, Matrix<T> variables);
template <typename T>
void spread_mean(const BasicGain<T>& gain, ConstMatrix<T> adjoint /* (k, r) */, Matrix<T> variables);

// Writes the children's Λ and the locals' error variance, shaped as in the gain.
template <typename T>
void spread_covariance(const BasicGain<T>& gain, Links<T> links, ConstMatrix<T> adjoint /* Λ, (r, r) */,
                       Matrix<T> children, Matrix<T> locals, Arena& work);

// Turns the whitened data into its part of K⁻¹ y, and writes v unless it is given no rows.
template <typename T>
void sweep_down(const BasicNodePrior<T>& prior, const BasicEvidence<T>& evidence,
                const BasicFactor<T>& factor,
                ConstMatrix<T> adjoint,  // (k, r)
                Matrix<T> whitened,      // (k, m)
                Matrix<T> variables,     // (k, n)
                Arena& work);

}  // namespace treefield
