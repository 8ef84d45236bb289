#include "design/stations.hpp"

#include "simd/vec.hpp"

namespace treefield::TREEFIELD_ISA {

void add_scaled(double* row, double factor, const double* change, std::size_t targets) {
  for (std::size_t i = 0; i < targets; ++i) row[i] += factor * change[i];
}

void score_candidate(const double* row, double factor, const double* change, double precision,
                     const double* variance, std::size_t targets, double& total, double& largest) {
  Vec sums{}, tops{};
  const auto take = [&](Vec covariance, Vec before) {
    const Vec drop = covariance * precision * covariance;
    const Vec after = before - drop;
    sums += drop;
    tops = after > tops ? after : tops;
  };
  std::size_t i = 0;
  for (; i + kLanes <= targets; i += kLanes)
    take(load(row + i) + factor * load(change + i), load(variance + i));
  if (i < targets) {
    const Partial rest(static_cast<int>(targets - i));
    take(rest.load(row + i) + factor * rest.load(change + i), rest.load(variance + i));
  }
  total = sum(sums);
  largest = 0.0;
  for (int lane = 0; lane < kLanes; ++lane) largest = tops[lane] > largest ? tops[lane] : largest;
}

}  // namespace treefield::TREEFIELD_ISA
