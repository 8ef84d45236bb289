// Logarithm and exponential of vectors, to about one unit in the last place.
//
// Each is a long chain of dependent operations, so several vectors go through it in step.
#pragma once

#include <array>
#include <cstddef>

#include "simd/vec.hpp"

namespace treefield::TREEFIELD_ISA {

inline Vec max(Vec a, Vec b) { return a > b ? a : b; }
inline Vec min(Vec a, Vec b) { return a < b ? a : b; }
inline Vec abs(Vec value) { return Vec(Bits(value) & INT64_MAX); }

inline bool any(Bits mask) { return sum(mask ? broadcast(1) : Vec{}) > 0; }

// out[k] = c[0] + c[1] x[k] + ... for k below Width.
template <int Width, std::size_t N>
[[gnu::always_inline]] inline void polynomials(const std::array<double, N>& c, const Vec* x, Vec* out) {
  for (int k = 0; k < Width; ++k) out[k] = broadcast(c[N - 1]);
#pragma GCC unroll 32
  for (std::size_t i = 2; i <= N; ++i) {
    for (int k = 0; k < Width; ++k) out[k] = out[k] * x[k] + c[N - i];
  }
}

// c[0] + c[1] x + ..., as two independent chains in x².
template <std::size_t N>
inline Vec polynomial(const std::array<double, N>& c, Vec x) {
  static_assert(N % 2 == 0);
  const Vec square = x * x;
  Vec even = broadcast(c[N - 2]), odd = broadcast(c[N - 1]);
#pragma GCC unroll 16
  for (std::size_t i = N - 2; i > 0; i -= 2) {
    even = even * square + c[i - 2];
    odd = odd * square + c[i - 1];
  }
  return odd * x + even;
}

using UnsignedBits = std::uint64_t __attribute__((vector_size(8 * kLanes)));

// Replaces x by e^x - Less, where Less is 0 or 1. Arguments are clipped to ±708.
template <int Less>
struct Exponential {
  template <int Width>
  [[gnu::always_inline]] static void apply(Vec* x) {
    // A Chebyshev fit of (e^r - 1 - r) / r² for |r| ≤ log(2) / 2.
    static constexpr std::array kSeries{
        0.5000000000000001,     0.16666666666666669,    0.041666666666623824,   0.008333333333330039,
        0.0013888888917367081,  0.00019841269863171557, 2.4801521057868204e-05, 2.7557268276905696e-06,
        2.7620201591031547e-07, 2.5100472505694996e-08};
    constexpr double kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;
    constexpr double kRounder = 0x1.8p52 + 1023;  // adding it leaves a double's exponent in the low bits
    Vec r[Width], shifted[Width], series[Width];
    for (int k = 0; k < Width; ++k) r[k] = min(max(x[k], broadcast(-708)), broadcast(708));
    for (int k = 0; k < Width; ++k) shifted[k] = r[k] * 1.4426950408889634 + kRounder;
    for (int k = 0; k < Width; ++k) r[k] -= (shifted[k] - kRounder) * kLog2High;
    for (int k = 0; k < Width; ++k) r[k] -= (shifted[k] - kRounder) * kLog2Low;
    polynomials<Width>(kSeries, r, series);
    for (int k = 0; k < Width; ++k) {
      const Vec power = Vec(UnsignedBits(shifted[k]) << 52);
      x[k] = power * (r[k] * r[k] * series[k] + r[k]) + (power - Less);
    }
  }
};

// Replaces x ≥ 0 by its logarithm. Zero gives a huge negative number, so that its powers vanish.
struct Logarithm {
  template <int Width>
  [[gnu::always_inline]] static void apply(Vec* x) {
    // A Chebyshev fit of (2 atanh(s) / s - 2) / s² in s², for |s| ≤ 3 - 2√2.
    static constexpr std::array kSeries{0.666666666666667,  0.3999999999989819,  0.28571428626570206,
                                        0.2222221103781659, 0.18182896183483085, 0.15331487235865734,
                                        0.14619343453512615};
    constexpr std::uint64_t kRootHalf = 0x3fe6a09e667f3bcd, kOne = 0x3ff0000000000000;
    Vec twos[Width], s[Width], square[Width], series[Width];
    for (int k = 0; k < Width; ++k) {
      const UnsignedBits bits = UnsignedBits(x[k]) + (kOne - kRootHalf);
      const Vec mantissa = Vec((bits & 0x000fffffffffffff) + kRootHalf);  // from √½ to √2
      s[k] = (mantissa - 1) / (mantissa + 1);
      twos[k] = x[k] > 0 ? Vec((bits >> 52) | 0x4330000000000000) - (0x1p52 + 1023) : broadcast(-1e300);
    }
    for (int k = 0; k < Width; ++k) square[k] = s[k] * s[k];
    polynomials<Width>(kSeries, square, series);
    for (int k = 0; k < Width; ++k) x[k] = twos[k] * 0.6931471805599453 + s[k] * (square[k] * series[k] + 2);
  }
};

// Applies a function to `count` vectors, in place.
template <typename Function>
inline void transform(Vec* x, int count) {
  constexpr int kWidth = kLanes == 8 ? 6 : 3;  // as the registers allow
  for (int i = 0; i + kWidth <= count; i += kWidth) Function::template apply<kWidth>(x + i);
  if (count % kWidth >= 3) Function::template apply<3>(x + count - count % kWidth);
  for (int i = count - count % 3; i < count; ++i) Function::template apply<1>(x + i);
}

inline Vec exp(Vec x) { return Exponential<0>::apply<1>(&x), x; }
inline Vec log(Vec x) { return Logarithm::apply<1>(&x), x; }

}  // namespace treefield::TREEFIELD_ISA
