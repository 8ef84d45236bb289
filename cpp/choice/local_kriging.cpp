#include <algorithm>
#include <vector>

#include "choice/neighbours.hpp"
#include "dense/arena.hpp"
#include "fit/lanes.hpp"

namespace treefield::TREEFIELD_ISA {

void krige_locally(const choice::Windows& windows, std::span<const choice::Pixel> targets,
                   const choice::Offset* neighbours, choice::LagTable table, double noise, double* mean,
                   double* variance, Run& run) {
  constexpr int n = choice::kNeighbours;
  constexpr std::size_t kTargetsPerTask = 256;
  // Lags of either sign, so that the lag between two neighbours is a plain difference.
  std::vector<double> mirrored(2 * (table.size - table.reach) - 1);
  double* const covariance = mirrored.data() + mirrored.size() / 2;
  for (std::ptrdiff_t lag = 0; lag < table.size - table.reach; ++lag)
    covariance[lag] = covariance[-lag] = table.values[table.reach + lag];
  run.for_each((targets.size() + kTargetsPerTask - 1) / kTargetsPerTask, [&](std::size_t task, int) {
    Arena arena;
    const fit::Trapezoid a{arena.array<Vec>(fit::Trapezoid::start(n, n + 2)), n};
    const std::size_t end = std::min((task + 1) * kTargetsPerTask, targets.size());
    for (std::size_t first = task * kTargetsPerTask; first < end; first += kLanes) {
      std::ptrdiff_t places[n][kLanes];
      for (int i = 0; i < n; ++i) {
        Vec present, values, own;
        const double* from[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
          const std::size_t t = std::min(first + lane, end - 1);
          const choice::Offset offset = neighbours[t * n + i];
          const bool there = offset.down != choice::kAbsent;
          present[lane] = there;
          places[i][lane] =
              there ? -(offset.down * (2 * std::ptrdiff_t{table.reach} + 1) + offset.across) : 0;
          values[lane] =
              there ? windows.values[targets[t] + offset.down * windows.columns + offset.across] : 0;
          from[lane] = covariance - places[i][lane], own[lane] = *from[lane];
        }
        a[n][i] = own, a[n + 1][i] = values;
        Vec* const row = a[i];
        for (int j = 0; j < i; ++j) {
          Vec between;
          for (int lane = 0; lane < kLanes; ++lane) between[lane] = from[lane][places[j][lane]];
          row[j] = between;
        }
        row[i] = present * (covariance[0] + noise);  // the factor drops a neighbour without variance
      }
      fit::factor(a, 2, 0);
      Vec estimate{}, left = broadcast(covariance[0]);
      for (int i = 0; i < n; ++i) estimate += a[n][i] * a[n + 1][i], left -= a[n][i] * a[n][i];
      for (std::size_t t = first; t < std::min(first + kLanes, end); ++t) {
        mean[t] = estimate[t - first], variance[t] = std::max(left[t - first], 0.0);
      }
    }
  });
}

}  // namespace treefield::TREEFIELD_ISA
