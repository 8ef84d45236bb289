// A pixel's values in several layers, as a mixture of Gaussians with some of the values missing.
//
// The classes share a pixel's pattern of gaps, so each takes one lane of a vector. With the precision matrix
// known, only its block of missing layers is factorized, and only when the pattern changes from one pixel to
// the next.
#pragma once

#include <cstddef>

#include "simd/dispatch.hpp"

namespace treefield {

inline constexpr int kClasses = 8;
inline constexpr int kMostLayers = 32;

struct Mixture {
  int layers;
  const float* means;       // (layers, kClasses)
  const float* precisions;  // (layers, layers, kClasses)
  const float*
      log_priors;  // (kClasses,): the log of the weight, plus half the log-determinant of the precision
  float softness;  // what a class's log density is divided by, before it becomes a weight
};

struct Prediction {
  float* mean;            // of layer 0, from the others
  float* variance;        // grown or shrunk by how unusual the pixel's values are for its classes
  float* usual_variance;  // at the pixel's pattern of gaps, whatever its values, averaged over the classes
  float* const* guessed;  // for each further layer, its value, or where missing its prediction
};

// Sums over pixels, weighted by class. Deviations are from the class's mean, with missing ones at their
// expectation.
struct Moments {
  float* weights;     // (kClasses,)
  float* deviations;  // (layers, kClasses)
  float* products;    // (layers, layers, kClasses), on and below the diagonal
};

// `planes` has each layer's pixels, with NaN for missing. All work on the pixels from `first` up to `end`.
TREEFIELD_DECLARE(void predict_pixels(const Mixture& mixture, const float* const* planes, std::size_t first,
                                      std::size_t end, const Prediction& out);
                  void add_moments(const Mixture& mixture, const float* const* planes, std::size_t first,
                                   std::size_t end, const Moments& sums);

                  // The mean alone, of a mixture whose classes are all the same.
                  void predict_mean(const Mixture& mixture, const float* const* planes, std::size_t first,
                                    std::size_t end, float* mean);)

}  // namespace treefield
