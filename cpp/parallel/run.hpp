// One long computation: its threads, its progress, and the way to stop it.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <thread>

namespace treefield {

class Run {
 public:
  // poll(steps) is called on the constructing thread about 20 times a second, with the steps of progress made
  // since its last call. It stops the run by throwing.
  explicit Run(int threads, std::function<void(std::size_t)> poll = {});

  int threads() const { return threads_; }

  // Calls body(index, worker) for every index below count. No two concurrent calls share a worker, which is
  // below threads(); which worker gets which index varies. The first exception stops the rest and is
  // rethrown. Inside a body, a further for_each runs serially, as worker 0.
  void for_each(std::size_t count, const std::function<void(std::size_t, int)>& body);

  // Throws if the run is to stop. for_each does so between indices; a long loop calls it every few ms.
  void checkpoint();

  void advance(std::size_t steps) { steps_.fetch_add(steps, std::memory_order_relaxed); }

  // Reports the progress not yet reported. Constructing thread only.
  void flush();

 private:
  int threads_;
  std::function<void(std::size_t)> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
  std::atomic<std::size_t> steps_{0};
  std::atomic<bool> stopped_{false};
};

}  // namespace treefield
