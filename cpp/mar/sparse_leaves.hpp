// The steps of gap_sweeps.hpp for a leaf that is mostly missing. They condition its prior on the few observed
// pixels, and so factor a smaller matrix than the missing pixels' precision.
//
// In its GapFactor, UᵀU is the observed pixels' covariance, and W is their covariance with b once they are
// whitened. Its GapGain spans all n pixels, and `inverse` holds their covariance with the whitened ones.
#pragma once

#include "mar/gap_sweeps.hpp"

namespace treefield {

template <typename T>
struct LeafPrior {
  ConstMatrix<T> pixels;      // K = M⁻¹, (n, n)
  ConstMatrix<T> cross;       // K E, (n, r)
  ConstMatrix<T> transposed;  // Eᵀ K, (r, n)
  ConstMatrix<T> summary;     // Eᵀ K E, (r, r)
};

LeafPrior<double> leaf_prior(const NodeForm<double>& form, Arena& kept, Arena& work);

template <typename T>
GapFactor<T> factor_sparse(const LeafPrior<T>& prior, std::span<const int> observed, double tolerance,
                           Arena& kept, Arena& work);
template <typename T>
GapGain<T> gain_of_sparse(const LeafPrior<T>& prior, std::span<const int> observed,
                          const GapFactor<T>& factor, Arena& kept, Arena& work);

// Writes the observed pixels whitened, whose squares add up to yᵀK⁻¹y, and the summary's mean.
template <typename T>
void solve_sparse_up(const GapFactor<T>& factor, std::span<const int> observed,
                     ConstMatrix<T> pixels,  // (k, n)
                     Matrix<T> whitened,     // (k, m)
                     Matrix<T> summary);     // (k, r)

// Writes the posterior mean of the pixels.
template <typename T>
void solve_sparse_down(const LeafPrior<T>& prior, const GapFactor<T>& factor, const GapGain<T>& gain,
                       ConstMatrix<T> adjoint,  // λ, (k, r)
                       Matrix<T> whitened,      // (k, m), overwritten
                       Matrix<T> pixels);       // (k, n)

}  // namespace treefield
