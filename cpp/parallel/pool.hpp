// The one thread pool. Its threads start on first use, serve several callers at once, and start afresh in a
// forked child. Code outside this folder reaches it through Run.
#pragma once

#include <functional>

namespace treefield {

// Runs work(0) on the calling thread, and work(1) ... work(helpers) on those pool threads that are free
// before work(0) returns. Then waits for them, calling waiting() now and then. Neither function may throw.
void share_work(int helpers, const std::function<void(int)>& work, const std::function<void()>& waiting);

}  // namespace treefield
