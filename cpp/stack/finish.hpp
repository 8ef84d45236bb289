// From a block's estimate to its filled values and their errors (see gaps/_finish.py).
#pragma once

#include <cstddef>

namespace treefield {

// Each array has one entry for each pixel.
struct Estimated {
  std::size_t pixels;
  const double *mean, *std;
  const double* noise;
  bool one_noise;      // for all pixels
  const bool* wanted;  // or null, for everywhere
};

// A guided layer is centre + scale · (guide + spread · estimate). With no spread, its error is the guide's.
struct Guided {
  double centre = 0, scale = 1, spread = 1;
  const float* guide = nullptr;   // or null, for a layer by itself
  const float* growth = nullptr;  // of the error, in gaps
};

struct Rules {
  double low, high;             // that filled values are clipped to
  double most_error, most_std;  // beyond which a gap is left empty; zero for no limit
  bool denoise;
};

template <typename T>
struct Finished {
  T* filled;  // holds the observed values at first
  T* error;
  bool* gaps;
  T* std;  // of the noise-free field; or null
};

template <typename T>
void finish(const Estimated& estimated, const Guided& guided, const Rules& rules, const Finished<T>& out);

}  // namespace treefield
