#include "parallel/run.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "parallel/pool.hpp"

namespace treefield {
namespace {

struct Stopped {};  // unwinds a body after another one has failed

thread_local const Run* inside = nullptr;

}  // namespace

Run::Run(int threads, std::function<void(std::size_t)> poll)
    : threads_(std::max(threads, 1)), poll_(std::move(poll)) {}

void Run::flush() {
  if (poll_) poll_(steps_.exchange(0));
  polled_ = std::chrono::steady_clock::now();
}

void Run::checkpoint() {
  if (stopped_.load(std::memory_order_relaxed)) throw Stopped{};
  if (std::this_thread::get_id() != owner_) return;
  if (std::chrono::steady_clock::now() - polled_ > std::chrono::milliseconds(50)) flush();
}

void Run::for_each(std::size_t count, const std::function<void(std::size_t, int)>& body) {
  if (inside == this || threads_ == 1 || count <= 1) {
    for (std::size_t index = 0; index < count; ++index) {
      checkpoint();
      body(index, 0);
    }
    return;
  }
  std::atomic<std::size_t> next{0};
  std::exception_ptr failure;
  const auto guarded = [&](const auto& step) {
    try {
      step();
    } catch (...) {
      if (!stopped_.exchange(true)) failure = std::current_exception();
    }
  };
  const auto work = [&](int worker) {
    const Run* outer = std::exchange(inside, this);
    guarded([&] {
      for (std::size_t index = next++; index < count; index = next++) {
        checkpoint();
        body(index, worker);
      }
    });
    inside = outer;
  };
  const int helpers = static_cast<int>(std::min<std::size_t>(threads_, count)) - 1;
  share_work(helpers, work, [&] { guarded([&] { checkpoint(); }); });
  stopped_ = false;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace treefield
