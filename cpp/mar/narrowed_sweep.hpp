// The way up from the pixels in single precision, for a tree that need not give the likelihood.
#pragma once

#include <cmath>

#include "mar/tier.hpp"
#include "simd/denormals.hpp"

namespace treefield {

// Each subtree is centred on its own pixels, so that it rounds alike whatever else is at hand. One whose
// pixels lie too far from that centre, or from a known mean, is swept in double precision.
template <template <typename> class Sweep, typename Tree>
class NarrowedSweep {
 public:
  struct Setting {
    const Tree& tree;
    const Tier& tier;
  };

  explicit NarrowedSweep(const Setting& setting)
      : tree_(setting.tree),
        tier_(setting.tier),
        window_(*tier_.window),
        centred_(tier_),
        wide_({tree_, tier_}),
        narrow_({tree_, centred_}) {
    window_.offset = {&centre_};
    centred_.window = &window_;
  }

  void send_up(Index row, Index col, double* out) {
    const auto [low, high] =
        TREEFIELD_SELECT(kLeafKernels).extremes(window_, tier_.square(tier_.level, row, col));
    const double offset = *tier_.window->offset.data, unit = tier_.narrowing.unit,
                 middle = low / 2 + high / 2;
    centre_ = window_.trend.empty() ? offset : middle - std::remainder(middle, unit / 4);
    if (!(low <= high && std::max(high - centre_, centre_ - low) <= tier_.narrowing.farthest * unit))
      return wide_.send_up(row, col, out);
    {
      const FlushDenormals flush;
      narrow_.send_up(row, col, out);
    }
    // Messages are linear in the data, and the last set is the trend's constant term, if there is one.
    const Message message(out, tier_.sets, tree_.rank(tier_.level));
    const auto restore = [&](double& image, double term) {
      image = image * unit + (centre_ - offset) * term;
    };
    const MatrixView data = message.data, form{message.tally + 1, tier_.sets, tier_.sets};
    const int last = tier_.sets - 1;
    for (int j = 0; j < data.cols; ++j) restore(data[0][j], data[last][j]);
    for (int j = 0; j <= last; ++j) restore(form[0][j], form[last][j]);
    for (int i = 0; i <= last; ++i) restore(form[i][0], form[i][last]);
  }

 private:
  const Tree& tree_;
  const Tier& tier_;
  double centre_ = 0;
  Window window_;
  Tier centred_;
  Sweep<double> wide_;
  Sweep<float> narrow_;
};

template <template <typename> class Sweep, typename Tree>
void send_up_narrowed(const Tree& tree, const Tier& tier, const Records& messages, Run& run) {
  for_roots<NarrowedSweep<Sweep, Tree>>({tree, tier}, messages, run, [&](auto& sweep, Index row, Index col) {
    sweep.send_up(row, col, messages.at(row, col));
  });
}

}  // namespace treefield
