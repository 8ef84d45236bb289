// Short cuts through sweeps.hpp for a node that is wholly observed, and for a leaf that lacks few pixels.
// They multiply by inverses, and so are only for the way down in single precision, where all is well
// conditioned.
//
// With C the covariance of all measurements, taking some away changes C⁻¹ by a term of their rank. So only
// the block of C⁻¹ at the missing pixels is factored.
#pragma once

#include "mar/sweeps.hpp"

namespace treefield {

struct FullNode {
  // (m, r + n): from the data to what the node sends and to its own mean. No rows if it sends all its data.
  ConstMatrix<float> effect;
  ConstMatrix<float> precision;  // C⁻¹, (m, m)
};

// From the factor, with its gain, of a node that is wholly observed. Only a leaf gets a precision.
FullNode full_node(const Factor& complete, bool leaf, Arena& kept, Arena& work);

// Gives the link and the gain of a leaf without these pixels, and corrects the effect of its data.
BasicFactor<float> remove_pixels(const FullNode& full, const BasicFactor<float>& complete,
                                 std::span<const int> missing,
                                 ConstMatrix<float> data,  // (k, n), zero where missing
                                 Matrix<float> effect,     // (k, r + n): data · full.effect, corrected
                                 Arena& kept, Arena& work);

}  // namespace treefield
