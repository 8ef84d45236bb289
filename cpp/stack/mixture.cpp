#include "stack/mixture.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

namespace treefield::TREEFIELD_ISA {

namespace {

using Classes = float __attribute__((vector_size(4 * kClasses)));
using Words = std::int32_t __attribute__((vector_size(4 * kClasses)));

constexpr float kPriorDegrees =
    6;  // how many layers a class's own variance counts for, against a pixel's spread

Classes load(const float* from, int index) {
  Classes value;
  std::memcpy(&value, from + index * kClasses, sizeof value);
  return value;
}

void add(float* to, int index, Classes value) {
  value += load(to, index);
  std::memcpy(to + index * kClasses, &value, sizeof value);
}

// Each lane takes the value of the one whose number differs by this bit.
template <int Bit>
Classes swapped(Classes v) {
  return Classes{v[0 ^ Bit], v[1 ^ Bit], v[2 ^ Bit], v[3 ^ Bit],
                 v[4 ^ Bit], v[5 ^ Bit], v[6 ^ Bit], v[7 ^ Bit]};
}

Classes kept(Classes value, Words where) { return Classes(Words(value) & where); }
Classes larger(Classes a, Classes b) { return Classes((Words(a) & (a > b)) | (Words(b) & ~(a > b))); }

// In every lane.
Classes total(Classes v) { return v += swapped<4>(v), v += swapped<2>(v), v + swapped<1>(v); }
Classes largest(Classes v) {
  return v = larger(v, swapped<4>(v)), v = larger(v, swapped<2>(v)), larger(v, swapped<1>(v));
}

// For x ≤ 0, to five digits. Below -40 it is 0, which keeps sums clear of subnormal numbers.
Classes exp_negative(Classes x) {
  const Words counts = x > -40.0f;
  const Classes binary = Classes(Words(x) & counts) * 1.44269504f;
  const Words whole = __builtin_convertvector(binary - 0.5f, Words);
  const Classes r = (binary - __builtin_convertvector(whole, Classes)) * 0.69314718f;
  const Classes power = 1 + r * (1 + r * (0.5f + r * (1 / 6.0f + r * (1 / 24.0f + r * (1 / 120.0f)))));
  return Classes((Words(power) + whole * (1 << 23)) & counts);
}

// For normal x > 0, to five digits.
Classes logarithm(Classes x) {
  const Classes mantissa = Classes((Words(x) & 0x007fffff) | 0x3f800000);
  const Classes s = (mantissa - 1) / (mantissa + 1), square = s * s;
  return 0.69314718f * __builtin_convertvector((Words(x) >> 23) - 127, Classes) +
         2 * s * (1 + square * (1 / 3.0f + square * (0.2f + square * (1 / 7.0f))));
}

// The precision's block of missing layers, as L D Lᵀ.
struct Pattern {
  std::uint64_t bits = ~std::uint64_t{0};
  int count = 0;
  int missing[kMostLayers];  // the last layer first
  Classes lower[kMostLayers][kMostLayers], reciprocal[kMostLayers], log_prior;

  void factorize(const Mixture& mixture, std::uint32_t gaps) {
    const int n = mixture.layers;
    bits = gaps, count = 0, log_prior = load(mixture.log_priors, 0);
    for (; gaps != 0; gaps ^= std::bit_floor(gaps)) missing[count++] = std::bit_width(gaps) - 1;
    Classes scaled[kMostLayers];
    for (int a = 0; a < count; ++a) {
      const Classes diagonal = load(mixture.precisions, missing[a] * (n + 1));
      Classes pivot = diagonal;
      for (int b = 0; b < a; ++b) {
        Classes sum = load(mixture.precisions, missing[a] * n + missing[b]);
        for (int c = 0; c < b; ++c) sum -= scaled[c] * lower[b][c];
        scaled[b] = sum;
        lower[a][b] = sum * reciprocal[b];
        pivot -= sum * lower[a][b];
      }
      pivot = larger(pivot, 1e-6f * diagonal);  // below which a pivot is rounding error
      reciprocal[a] = 1 / pivot;
      log_prior -= 0.5f * logarithm(pivot);
    }
  }

  // Column `a` of the missing layers' covariance, from row `a` down.
  void covariance_column(int a, Classes* column) const {
    for (int i = a; i < count; ++i) {
      column[i] = Classes{} + float(i == a);
      for (int b = a; b < i; ++b) column[i] -= lower[i][b] * column[b];
    }
    for (int i = count - 1; i >= a; --i) {
      column[i] *= reciprocal[i];
      for (int b = i + 1; b < count; ++b) column[i] -= lower[b][i] * column[b];
    }
  }
};

// Conditions every class on a batch of pixels, whose sums do not wait for each other.
class Conditioner {
 public:
  static constexpr int kBatch = kClasses;  // so that a layer's pixels fill a vector too

  Conditioner(const Mixture& mixture, const float* const* planes, bool hide_first)
      : mixture_(mixture), planes_(planes), n_(mixture.layers), hide_first_(hide_first) {}

  // Calls use(first, end) for runs of the batch's pixels, once they are conditioned and `pattern` is theirs.
  template <typename Use>
  void condition(std::size_t first, int count, Use&& use) {
    const Words gaps = read(first, count);
    measure();
    for (int p = 0; p < count;) {
      const auto bits = static_cast<std::uint32_t>(gaps[p]);
      if (bits != pattern.bits) pattern.factorize(mixture_, bits);
      const bool alike =
          p + 4 <= count && gaps[p + 1] == gaps[p] && gaps[p + 2] == gaps[p] && gaps[p + 3] == gaps[p];
      alike ? complete<4>(p) : complete<1>(p);
      const int end = p + (alike ? 4 : 1);
      use(std::exchange(p, end), end);
    }
  }

  Pattern pattern;
  Classes deviation[kMostLayers][kBatch];  // from the classes' means; the missing ones at their expectation
  Classes distance[kBatch], weight[kBatch];

 private:
  // Sets the missing deviations to zero, and returns a bit for each.
  Words read(std::size_t first, int count) {
    Words gaps{};
    for (int i = 0; i < n_; ++i) {
      float values[kBatch] = {};
      count == kBatch ? std::copy_n(planes_[i] + first, kBatch, values)
                      : std::copy_n(planes_[i] + first, count, values);
      const Words seen = i == 0 && hide_first_ ? Words{} : load(values, 0) == load(values, 0);
      gaps |= ~seen & static_cast<std::int32_t>(1u << i);
      const Classes mean = load(mixture_.means, i);
      for (int p = 0; p < kBatch; ++p) {
        const Classes difference = values[p] - mean;
        deviation[i][p] = kept(difference, difference == difference);
      }
    }
    if (hide_first_) std::fill_n(deviation[0], kBatch, Classes{});
    return gaps;
  }

  // rᵀ Q r, for those deviations r.
  void measure() {
    std::fill_n(distance, kBatch, Classes{});
    for (int i = hide_first_; i < n_; ++i) {
      Classes sums[kBatch];
      const Classes half = 0.5f * load(mixture_.precisions, i * n_ + i);
      for (int p = 0; p < kBatch; ++p) sums[p] = half * deviation[i][p];
      for (int j = hide_first_; j < i; ++j) {
        const Classes precision = load(mixture_.precisions, i * n_ + j);
        for (int p = 0; p < kBatch; ++p) sums[p] += precision * deviation[j][p];
      }
      for (int p = 0; p < kBatch; ++p) distance[p] += (sums[p] + sums[p]) * deviation[i][p];
    }
  }

  // With w = Q_mo r_o, the missing deviations are −Q_mm⁻¹ w, and they take wᵀ Q_mm⁻¹ w from the distance.
  template <int Run>
  void complete(int first) {
    const int m = pattern.count;
    Classes solved[kMostLayers][Run], left[Run];
    const auto each = [](auto&& body) {
      for (int p = 0; p < Run; ++p) body(p);
    };
    each([&](int p) { left[p] = distance[first + p]; });
    for (int a = 0; a < m; ++a) {
      const float* row = mixture_.precisions + pattern.missing[a] * n_ * kClasses;
      Classes even[Run] = {}, odd[Run] = {};
      const auto subtract = [&](Classes* sums, int j) {
        each([&](int p) { sums[p] -= load(row, j) * deviation[j][first + p]; });
      };
      for (int j = 1; j < n_; j += 2) subtract(even, j - 1), subtract(odd, j);
      if (n_ % 2) subtract(even, n_ - 1);
      each([&](int p) { even[p] += odd[p]; });
      for (int b = 0; b < a; ++b) each([&](int p) { even[p] -= pattern.lower[a][b] * solved[b][p]; });
      each([&](int p) { solved[a][p] = even[p], left[p] -= even[p] * even[p] * pattern.reciprocal[a]; });
    }
    for (int a = m - 1; a >= 0; --a) {
      Classes sums[Run];
      each([&](int p) { sums[p] = solved[a][p] * pattern.reciprocal[a]; });
      for (int b = m - 1; b > a; --b) each([&](int p) { sums[p] -= pattern.lower[b][a] * solved[b][p]; });
      each([&](int p) { deviation[pattern.missing[a]][first + p] = solved[a][p] = sums[p]; });
    }
    const float hardness = 1 / mixture_.softness;
    each([&](int p) { distance[first + p] = kept(left[p], left[p] > 0.0f); });
    each([&](int p) { left[p] = (pattern.log_prior - 0.5f * distance[first + p]) * hardness; });
    each([&](int p) { left[p] = exp_negative(left[p] - largest(left[p])); });
    each([&](int p) { weight[first + p] = left[p] / (total(left[p]) + 1e-30f); });
  }

  const Mixture& mixture_;
  const float* const* planes_;
  int n_;
  bool hide_first_;
};

constexpr int kBatch = Conditioner::kBatch;

}  // namespace

void predict_pixels(const Mixture& mixture, const float* const* planes, std::size_t first, std::size_t end,
                    const Prediction& out) {
  const auto state = std::make_unique<Conditioner>(mixture, planes, true);
  const Pattern& pattern = state->pattern;
  const int n = mixture.layers;
  for (int i = 1; i < n; ++i) std::copy(planes[i] + first, planes[i] + end, out.guessed[i - 1] + first);
  for (; first < end; first += kBatch) {
    state->condition(
        first, static_cast<int>(std::min<std::size_t>(kBatch, end - first)), [&](int from, int to) {
          // Layer 0 is eliminated last, so its pivot is its precision.
          const Classes variance = pattern.reciprocal[pattern.count - 1];
          const Classes unit = variance / (kPriorDegrees + float(n - pattern.count));
          const float usual = total(variance)[0] / kClasses;
          for (int p = from; p < to; ++p) {
            const Classes own = load(mixture.means, 0) + state->deviation[0][p], weight = state->weight[p];
            const Classes mean = total(weight * own), spread = unit * (kPriorDegrees + state->distance[p]);
            out.mean[first + p] = mean[0];
            out.variance[first + p] = total(weight * (spread + (own - mean) * (own - mean)))[0];
            out.usual_variance[first + p] = usual;
          }
          for (int a = 0; a < pattern.count - 1; ++a) {
            const int layer = pattern.missing[a];
            for (int p = from; p < to; ++p) {
              out.guessed[layer - 1][first + p] =
                  total(state->weight[p] * (load(mixture.means, layer) + state->deviation[layer][p]))[0];
            }
          }
        });
  }
}

void predict_mean(const Mixture& mixture, const float* const* planes, std::size_t first, std::size_t end,
                  float* mean) {
  const auto pattern = std::make_unique<Pattern>();
  const int n = mixture.layers;
  std::vector<std::uint32_t> gaps(end - first, 1);
  for (int i = 1; i < n; ++i) {
    const float* values = planes[i] + first;
    for (std::size_t p = 0; p < gaps.size(); ++p) gaps[p] |= std::uint32_t{values[p] != values[p]} << i;
  }
  for (std::size_t from = first, to; from < end; from = to) {
    const std::uint32_t bits = gaps[from - first];
    for (to = from + 1; to < end && gaps[to - first] == bits;) ++to;
    // The weights of the observed layers are row 0 of −Q_mm⁻¹ Q_mo.
    pattern->factorize(mixture, bits);
    const int m = pattern->count;
    float row[kMostLayers];
    for (int a = m - 1; a >= 0; --a) {
      row[a] = a == m - 1 ? pattern->reciprocal[a][0] : 0;
      for (int b = a + 1; b < m; ++b) row[a] -= pattern->lower[b][a][0] * row[b];
    }
    std::fill(mean + from, mean + to, mixture.means[0]);
    for (int i = 1; i < n; ++i) {
      if (bits >> i & 1) continue;
      float weight = 0;
      for (int a = 0; a < m; ++a)
        weight -= row[a] * mixture.precisions[(pattern->missing[a] * n + i) * kClasses];
      const float centre = mixture.means[i * kClasses], *values = planes[i];
      for (std::size_t p = from; p < to; ++p) mean[p] += weight * (values[p] - centre);
    }
  }
}

void add_moments(const Mixture& mixture, const float* const* planes, std::size_t first, std::size_t end,
                 const Moments& sums) {
  const auto state = std::make_unique<Conditioner>(mixture, planes, false);
  const Pattern& pattern = state->pattern;
  const int n = mixture.layers;
  Classes column[kMostLayers];
  for (; first < end; first += kBatch) {
    std::fill_n(state->weight, kBatch, Classes{});  // for those past the end
    state->condition(
        first, static_cast<int>(std::min<std::size_t>(kBatch, end - first)), [&](int from, int to) {
          Classes weight{};
          for (int p = from; p < to; ++p) weight += state->weight[p];
          add(sums.weights, 0, weight);
          for (int a = 0; a < pattern.count; ++a) {
            pattern.covariance_column(a, column);
            for (int b = a; b < pattern.count; ++b)
              add(sums.products, pattern.missing[a] * n + pattern.missing[b], weight * column[b]);
          }
        });
    for (int i = 0; i < n; ++i) {
      Classes weighted[kBatch], sum{};
      for (int p = 0; p < kBatch; ++p) sum += weighted[p] = state->weight[p] * state->deviation[i][p];
      add(sums.deviations, i, sum);
      for (int j = 0; j <= i; ++j) {
        sum = load(sums.products, i * n + j);
        for (int p = 0; p < kBatch; ++p) sum += weighted[p] * state->deviation[j][p];
        std::memcpy(sums.products + (i * n + j) * kClasses, &sum, sizeof sum);
      }
    }
  }
}

}  // namespace treefield::TREEFIELD_ISA
