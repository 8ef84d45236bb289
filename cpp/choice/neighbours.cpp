#include "choice/neighbours.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <numbers>
#include <numeric>
#include <utility>
#include <vector>

namespace treefield::choice {

namespace {

constexpr std::size_t kTargetsPerTask = 256;

// One row of the exact distance transform (Felzenszwalb and Huttenlocher, "Distance Transforms of Sampled
// Functions"), between two pixels beyond which nothing can be nearer.
struct Envelope {
  std::vector<int> columns, rises;
  std::vector<double> starts;

  explicit Envelope(int length) : columns(length), rises(length), starts(length) {}

  void solve(Offset* row, int first, int last) {
    const auto height = [](double x, double rise) { return x * x + rise * rise; };
    int count = 0;
    for (int x = first; x <= last; ++x) {
      if (row[x].down == kAbsent) continue;
      double start = first;
      for (; count > 0; --count) {
        const int other = columns[count - 1];
        start = (height(x, row[x].down) - height(other, rises[count - 1])) / (2 * (x - other));
        if (start > starts[count - 1]) break;
      }
      columns[count] = x, rises[count] = row[x].down, starts[count] = count ? start : first;
      ++count;
    }
    for (int x = first, k = 0; count > 0 && x <= last; ++x) {
      while (k + 1 < count && starts[k + 1] < x) ++k;
      row[x] = {rises[k], columns[k] - x};
    }
  }
};

// A ring of places about a target, each of which stands for the observed pixel nearest to it.
struct Ring {
  int count;
  double scale, shift;  // its radius is scale × the target's depth + shift
  double turn;          // in steps between its places
};

// First the rim and what lies right behind it, which gives the slope there. Then what lies farther off,
// across a gap or in the noise. The last rings make up for places that fell on one pixel.
constexpr Ring kRings[] = {{8, 1, 0.2, 0},   {8, 1, 1.2, 0.5}, {4, 1, 1, 0},   {6, 2, 2.5, 0.25},
                           {5, 2.5, 8, 0.6}, {4, 1, 2, 0.5},   {8, 1.3, 2, 0}, {12, 1.1, 0, 0.5},
                           {8, 1.6, 3, 0.3}, {8, 1.1, 2, 0.7}, {8, 2, 5, 0.1}, {8, 2.5, 14, 0.4}};

constexpr int kProbes = 96, kAtOnce = 16;
static_assert(std::accumulate(std::begin(kRings), std::end(kRings), 1,
                              [](int sum, Ring ring) { return sum + ring.count; }) <= kProbes);

// The target itself, and the places of the rings. Any others repeat the first.
struct Probes {
  double cos[kProbes] = {}, sin[kProbes] = {}, scale[kProbes] = {}, shift[kProbes] = {};

  Probes() {
    int k = 1;
    for (const Ring& ring : kRings) {
      for (int i = 0; i < ring.count; ++i, ++k) {
        const double angle = 2 * std::numbers::pi * (i + ring.turn) / ring.count;
        cos[k] = std::cos(angle), sin[k] = std::sin(angle), scale[k] = ring.scale, shift[k] = ring.shift;
      }
    }
  }

  // The pixels of some probes about (y, x). The rings start in the direction of the nearest observed pixel.
  void place(int first, Offset nearest, int y, int rows, int x, int columns, int* down, int* across) const {
    const double depth =
        std::max(std::sqrt(1.0 * nearest.down * nearest.down + 1.0 * nearest.across * nearest.across), 1.0);
    const double c = nearest.down / depth, s = nearest.across / depth;
    for (int i = 0, k = first; i < kAtOnce; ++i, ++k) {
      const double radius = scale[k] * depth + shift[k];
      down[i] = std::clamp(static_cast<int>(y + radius * (c * cos[k] - s * sin[k]) + 0.5), 0, rows - 1);
      across[i] = std::clamp(static_cast<int>(x + radius * (s * cos[k] + c * sin[k]) + 0.5), 0, columns - 1);
    }
  }
};

std::array<int, 2> wider(std::array<int, 2> a, std::array<int, 2> b) {
  return {std::max(a[0], b[0]), std::max(a[1], b[1])};
}

}  // namespace

void find_nearest(const Windows& windows, Offset* nearest, Run& run) {
  const int rows = windows.rows, columns = windows.columns;
  run.for_each(windows.count, [&](std::size_t window, int) {
    const Pixel first = windows.at(static_cast<int>(window), 0, 0);
    Offset* const out = nearest + first;
    // First within each column. A move longer than the window stands for none.
    const int none = 2 * rows;
    std::vector<int> moves(columns, -none);
    for (int y = 0; y < rows; ++y) {
      const double* values = windows.values + first + y * columns;
      for (int x = 0; x < columns; ++x) {
        moves[x] = (moves[x] - 1) & -static_cast<int>(values[x] != values[x]);
        out[y * columns + x] = {moves[x], 0};
      }
    }
    std::fill(moves.begin(), moves.end(), none);
    for (Offset* row = out + rows * columns; row != out;) {
      row -= columns;
      for (int x = 0; x < columns; ++x) {
        const int above = row[x].down, below = moves[x] = above == 0 ? 0 : moves[x] + 1;
        row[x].down = std::min(below, -above) >= none ? kAbsent : below < -above ? below : above;
      }
    }
    Envelope envelope(columns);
    for (Offset* row = out; row < out + rows * columns; row += columns) {
      for (int x = 0; x < columns; ++x) {
        if (row[x].down == 0) continue;
        const int start = std::max(x - 1, 0);
        while (x < columns - 1 && row[x].down != 0) ++x;
        envelope.solve(row, start, x);
      }
    }
  });
}

std::array<int, 2> find_neighbours(const Windows& windows, const Offset* nearest,
                                   std::span<const Pixel> targets, Offset* neighbours, Run& run) {
  static const Probes probes;
  std::vector<std::array<int, 2>> reaches((targets.size() + kTargetsPerTask - 1) / kTargetsPerTask);
  std::vector<std::vector<std::uint8_t>> marks(run.threads());
  run.for_each(reaches.size(), [&](std::size_t task, int worker) {
    marks[worker].resize(windows.rows * windows.columns);
    std::uint8_t* const taken = marks[worker].data();
    const int rows = windows.rows, columns = windows.columns;
    for (std::size_t t = task * kTargetsPerTask; t < std::min((task + 1) * kTargetsPerTask, targets.size());
         ++t) {
      const int line = targets[t] / columns, x = targets[t] % columns, y = line % rows;
      const Offset *window = nearest + windows.at(line / rows, 0, 0), own = nearest[targets[t]];
      Offset* const out = neighbours + t * kNeighbours;
      int count = 0;
      for (int first = 0; first < kProbes && count < kNeighbours && own.down != kAbsent; first += kAtOnce) {
        int down[kAtOnce], across[kAtOnce];
        probes.place(first, own, y, rows, x, columns, down, across);
        for (int i = 0; i < kAtOnce && count < kNeighbours; ++i) {
          const Offset move = window[down[i] * columns + across[i]];
          const int row = down[i] + move.down, column = across[i] + move.across;
          out[count] = {row - y, column - x};
          count += 1 - std::exchange(taken[row * columns + column], 1);
        }
      }
      std::fill(out + count, out + kNeighbours, Offset{kAbsent, kAbsent});
      Offset low{}, high{};
      for (const Offset* each = out; each < out + count; ++each) {
        taken[(y + each->down) * columns + x + each->across] = 0;
        low = {std::min(low.down, each->down), std::min(low.across, each->across)};
        high = {std::max(high.down, each->down), std::max(high.across, each->across)};
      }
      reaches[task] = wider(reaches[task], {high.down - low.down, high.across - low.across});
    }
  });
  return std::accumulate(reaches.begin(), reaches.end(), std::array<int, 2>{}, wider);
}

}  // namespace treefield::choice
