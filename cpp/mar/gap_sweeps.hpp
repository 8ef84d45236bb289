// The sweeps that solve for an image's missing pixels alone, one node at a time.
//
// Were every pixel observed with one noise, all nodes of a level would share one factor, and yᵀK⁻¹y would be
// a sum of one term vᵀ M v for each node. A leaf's variables v are its pixels. Any other node's are its
// children's summaries, and its own summary is b = Eᵀ v. The missing pixels' posterior has that same sum as
// its exponent, so only they need solving for.
//
// Given the pixels under it, a node's summary is b̂ + Fᵀ w, where w is white. F has no rows if those pixels
// are all observed, and few if the gaps lie away from the node's edge. The summaries are scaled so that the
// rest of the image has about unit precision on them: a direction of b whose variance is far below one
// cannot matter outside the node, and is dropped from F.
//
// A node's m unknowns are its children's w, or a leaf's missing pixels. Going down, it receives λ, the
// gradient in b of the terms outside it, and Δ, what they take from the covariance of its w.
#pragma once

#include <array>
#include <span>

#include "dense/arena.hpp"
#include "dense/view.hpp"

namespace treefield {

// What the nodes of one level share.
template <typename T>
struct NodeForm {
  ConstMatrix<T> precision;  // M, (n, n)
  ConstMatrix<T> summary;    // E, (n, r)
};

// What follows for a node from its children being wholly missing, with F their spread.
template <typename T>
struct EmptyChildren {
  const T* factor = nullptr;  // F's data, by which such a child is known
  ConstMatrix<T> ahead;       // (4ρ, n): F M
  ConstMatrix<T> behind;      // (n, 4ρ): M Fᵀ
  ConstMatrix<T> precision;   // (4ρ, 4ρ): F M Fᵀ
  ConstMatrix<T> summary;     // (4ρ, r): F E
};

// F, (ρ, r). Its columns at the pivots form an upper triangle.
template <typename T>
struct Spread {
  ConstMatrix<T> factor;
  const int* pivots = nullptr;

  int rank() const { return factor.rows; }
};

// A node's unknowns: either of these.
template <typename T>
struct Unknowns {
  std::span<const Spread<T>> children;
  std::span<const int> missing;             // positions in a leaf
  const EmptyChildren<T>* empty = nullptr;  // with children
};

// Depends on what is missing but not on the values.
template <typename T>
struct GapFactor {
  BasicTriangle<T> whitening;  // U, (m, m): UᵀU is the unknowns' precision
  ConstMatrix<T> summary;      // W, (m, r): the effect of the whitened unknowns on b
  Spread<T> sent;

  int unknowns() const { return whitening.upper.rows; }
};

// What the way down needs besides.
template <typename T>
struct GapGain {
  ConstMatrix<T> inverse;  // U⁻ᵀ, (m, m), lower triangular
  ConstMatrix<T> carried;  // (ρ, m): the unknowns' covariance with the node's w
  ConstMatrix<T> own;  // the children's Δ, stacked, or (1, m) the pixels' variance, if the node's Δ were 0
};

// Counts of unknowns are rounded up to this, since the kernels are quickest on whole vectors.
inline constexpr int kGapStep = 4;

inline int rounded_count(std::size_t count) {
  return static_cast<int>(count + kGapStep - 1) / kGapStep * kGapStep;
}

// The upper triangle of a matrix's rows and columns at some positions. Any further variables are white.
template <typename T>
void pick_rounded(ConstMatrix<T> matrix, std::span<const int> positions, Matrix<T> picked);

// F of at most `most` rows, from the upper triangle of the summary's covariance and the rounding error in it.
template <typename T>
Spread<T> spread_of(Matrix<T> covariance, int most, double tolerance, T rounding, Arena& kept);

// From covariances with the summary at F's pivots, (ρ, ·), to those with w. In place.
template <typename T>
void whiten_pivots(const Spread<T>& spread, Matrix<T> covariances, Arena& work);

EmptyChildren<double> empty_children(const NodeForm<double>& form, const Spread<double>& child, Arena& kept);

// Drops from F the directions whose variance is at most `tolerance`. The result lives in `kept`.
template <typename T>
GapFactor<T> factor_gaps(const NodeForm<T>& form, const Unknowns<T>& unknowns, double tolerance, Arena& kept,
                         Arena& work);
template <typename T>
GapGain<T> gain_of(const GapFactor<T>& factor, const Unknowns<T>& unknowns, Arena& kept, Arena& work);

// Writes the whitened unknowns' mean, and adds its effect to the summary.
template <typename T>
void solve_up(const GapFactor<T>& factor, const Unknowns<T>& unknowns,
              ConstMatrix<T> gradient,  // (k, n): v M, with the unknowns at zero
              Matrix<T> whitened,       // (k, m), written
              Matrix<T> summary);       // (k, r)

// Moves v to its posterior mean.
template <typename T>
void solve_down(const GapFactor<T>& factor, const GapGain<T>& gain, const Unknowns<T>& unknowns,
                ConstMatrix<T> adjoint,  // λ, (k, r)
                Matrix<T> whitened,      // (k, m), overwritten
                Matrix<T> variables,     // (k, n)
                Arena& work);

// From the node's Δ, (ρ, ρ), writes its children's or its pixels' variance, shaped as `gain.own`.
template <typename T>
void spread_reduction(const GapGain<T>& gain, const Unknowns<T>& unknowns, ConstMatrix<T> reduction,
                      Matrix<T> below, Arena& work);

// Between Δ and a Λ, (r, r), with Δ = F Λ Fᵀ. Another machine may find another F, but can use the same Λ.
template <typename T>
void export_reduction(const Spread<T>& spread, ConstMatrix<T> reduction, Matrix<T> portable, Arena& work);
template <typename T>
void import_reduction(const Spread<T>& spread, ConstMatrix<T> portable, Matrix<T> reduction, Arena& work);

}  // namespace treefield
