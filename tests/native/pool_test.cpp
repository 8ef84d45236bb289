// Drives the thread pool hard, for ThreadSanitizer: several callers, nested loops, failures and
// interruptions.
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <stdexcept>
#include <thread>
#include <vector>

#include "parallel/run.hpp"

namespace {

using treefield::Run;

void check(bool condition, const char* claim) {
  if (condition) return;
  std::fprintf(stderr, "failed: %s\n", claim);
  std::abort();
}

void every_index_runs_once(int threads) {
  std::size_t reported = 0;
  Run run(threads, [&](std::size_t steps) { reported += steps; });
  std::vector<int> visits(200 * 5), by_worker(threads);
  run.for_each(200, [&](std::size_t outer, int worker) {
    ++by_worker[worker];  // a race unless concurrent calls have different workers
    run.for_each(5, [&](std::size_t inner, int) { ++visits[outer * 5 + inner]; });
    run.advance(1);
  });
  run.flush();
  check(visits == std::vector<int>(visits.size(), 1), "every index runs once");
  check(std::accumulate(by_worker.begin(), by_worker.end(), 0) == 200, "workers share the indices");
  check(reported == 200, "all progress is reported");
}

template <typename Body>
bool throws(Run& run, Body body) {
  try {
    run.for_each(100, body);
  } catch (const std::range_error&) {
    return true;
  }
  return false;
}

void a_failure_reaches_the_caller(int threads) {
  Run run(threads);
  const auto fail_late = [](std::size_t index, int) {
    if (index >= 50) throw std::range_error("failed");
  };
  check(throws(run, fail_late), "a body's exception is rethrown");
  check(!throws(run, [](std::size_t, int) {}), "the run works afterwards");
}

void an_interruption_stops_endless_work(int threads) {
  Run run(threads, [](std::size_t) { throw std::range_error("interrupted"); });
  const auto endless = [&](std::size_t, int) {
    for (;; std::this_thread::yield()) run.checkpoint();
  };
  check(throws(run, endless), "the poll's exception is rethrown");
}

}  // namespace

int main() {
  std::vector<std::thread> callers;
  for (int threads = 1; threads <= 4; ++threads) {
    callers.emplace_back([threads] {
      for (int round = 0; round < 200; ++round) {
        every_index_runs_once(threads);
        a_failure_reaches_the_caller(threads);
        if (round % 50 == 0) an_interruption_stops_endless_work(threads);
      }
    });
  }
  for (std::thread& caller : callers) caller.join();
  std::puts("the pool passed");
}
