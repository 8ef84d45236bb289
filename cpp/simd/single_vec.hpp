// What vec.hpp gives for doubles, for floats. Only sources in treefield_kernels() include this.
#pragma once

#include <cstdint>
#include <cstring>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace treefield::TREEFIELD_ISA::single {

#if defined(__AVX512F__)
inline constexpr int kLanes = 16;
#elif defined(__AVX2__)
inline constexpr int kLanes = 8;
#else
inline constexpr int kLanes = 4;  // SSE2 or NEON
#endif

using Vec = float __attribute__((vector_size(4 * kLanes)));
using Bits = std::int32_t __attribute__((vector_size(4 * kLanes)));

inline Vec broadcast(float value) { return value - Vec{}; }

inline Vec load(const float* from) {
  Vec value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

inline void store(float* to, Vec value) { std::memcpy(to, &value, sizeof value); }

// The first 1 to kLanes lanes of a vector: the end of a row. The other lanes load as zero and are not stored.
class Partial {
 public:
#if defined(__AVX512F__)
  explicit Partial(int count) : mask_(static_cast<__mmask16>((1u << count) - 1)) {}
  Vec load(const float* from) const { return _mm512_maskz_loadu_ps(mask_, from); }
  void store(float* to, Vec value) const { _mm512_mask_storeu_ps(to, mask_, value); }

 private:
  __mmask16 mask_;
#elif defined(__AVX2__)
  explicit Partial(int count) : count_(count) {}
  Vec load(const float* from) const { return _mm256_maskload_ps(from, mask()); }
  // Half a vector is the usual end of a row, and a masked store is slow on AMD's processors.
  void store(float* to, Vec value) const {
    count_ == 4 ? _mm_storeu_ps(to, _mm256_castps256_ps128(value)) : _mm256_maskstore_ps(to, mask(), value);
  }

 private:
  __m256i mask() const {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count_), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }
  int count_;
#else
  explicit Partial(int count) : count_(count) {}
  Vec load(const float* from) const {
    return Vec{from[0], count_ > 1 ? from[1] : 0, count_ > 2 ? from[2] : 0, count_ > 3 ? from[3] : 0};
  }
  [[gnu::noinline]] void store(float* to, Vec value) const {
    for (int lane = 0; lane < count_; ++lane) to[lane] = value[lane];
  }

 private:
  int count_;
#endif
};

inline float sum(Vec value) {
  using Quarter = float __attribute__((vector_size(16)));
  Quarter parts[kLanes / 4];
  std::memcpy(parts, &value, sizeof value);
  for (int part = 1; part < kLanes / 4; ++part) parts[0] += parts[part];
  return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
}

}  // namespace treefield::TREEFIELD_ISA::single
