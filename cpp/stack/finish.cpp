#include "stack/finish.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace treefield {
namespace {

constexpr std::size_t kRun = 256;  // pixels whose gaps are listed at once, which spares a branch for each

template <typename T>
void finish_pixel(const Estimated& in, const Guided& guided, const Rules& rules, const Finished<T>& out,
                  std::size_t i) {
  constexpr T kNothing = std::numeric_limits<T>::quiet_NaN();
  const bool gap = out.gaps[i], wanted = in.wanted == nullptr || in.wanted[i];
  double value = in.mean[i], field = in.std[i];
  double error = std::sqrt(field * field + in.noise[in.one_noise ? 0 : i]);
  if (guided.guide != nullptr) {
    const double factor = guided.scale * (gap ? guided.growth[i] : 1);
    if (guided.spread != 0) {
      value = guided.centre + guided.scale * (guided.guide[i] + guided.spread * value);
      field *= guided.spread * factor, error *= guided.spread * factor;
    } else {
      value = gap ? guided.centre + guided.scale * guided.guide[i] : out.filled[i];
      field = error = gap * factor;
    }
  }
  const bool sure = (rules.most_error == 0 || error <= rules.most_error) &&
                    (rules.most_std == 0 || field <= rules.most_std);
  if (wanted && value == value && (gap ? sure : rules.denoise)) {
    out.filled[i] = static_cast<T>(std::min(std::max(value, rules.low), rules.high));
    out.error[i] = static_cast<T>(error);
  } else if (gap) {
    out.error[i] = kNothing;
  }
  if (out.std != nullptr) out.std[i] = gap && !wanted ? kNothing : static_cast<T>(field);
}

}  // namespace

template <typename T>
void finish(const Estimated& estimated, const Guided& guided, const Rules& rules, const Finished<T>& out) {
  const bool everywhere = rules.denoise || out.std != nullptr;
  for (std::size_t first = 0; first < estimated.pixels; first += kRun) {
    const std::size_t size = std::min(kRun, estimated.pixels - first);
    const T* filled = out.filled + first;
    bool* gaps = out.gaps + first;
    int any = everywhere;
    for (std::size_t k = 0; k < size; ++k) any |= gaps[k] = filled[k] != filled[k];
    std::fill_n(out.error + first, size, T{0});
    std::size_t listed[kRun], count = 0;
    for (std::size_t k = 0; any && k < size; ++k) listed[count] = first + k, count += gaps[k] | everywhere;
    for (std::size_t k = 0; k < count; ++k) finish_pixel(estimated, guided, rules, out, listed[k]);
  }
}

template void finish(const Estimated&, const Guided&, const Rules&, const Finished<float>&);
template void finish(const Estimated&, const Guided&, const Rules&, const Finished<double>&);

}  // namespace treefield
