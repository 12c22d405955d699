#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "actors/client/dispatcher.hpp"
#include "actors/net/tls/context.hpp"
#include "actors/runtime/event_loop.hpp"

namespace fawn::actors {

/// A Dispatcher on a thread of its own, which any thread may give work, up to a bound in bytes.
class ClientThread {
public:
  using Clock = std::chrono::steady_clock;
  using Make = std::function<Operation(std::size_t index)>;
  using Each = std::function<void(std::size_t index, Result<Outcome>)>;

  /// `tls` may be null.
  ClientThread(std::unique_ptr<EventLoop> loop, std::shared_ptr<const TlsContext> tls,
               Dispatcher::Options options, std::size_t pending_bytes_max);
  /// Waits until everything has been answered.
  ~ClientThread();

  /// Makes `count` operations on the calling thread, each once there is room for it. `each` runs
  /// on the client's thread.
  void submit(std::size_t count, const Make& make, Clock::time_point deadline, Each each);
  /// Runs `task` on the client's thread.
  void post(store::Task task);
  bool is_current() const { return std::this_thread::get_id() == thread_.get_id(); }

private:
  struct Numbered {
    std::size_t index = 0;
    std::size_t charge_bytes = 0;
    Operation operation;
  };

  bool reserve(std::size_t bytes, std::optional<Clock::time_point> wait_until);
  void release(std::size_t bytes);
  void hand_over(std::vector<Numbered> operations, Clock::time_point deadline,
                 const std::shared_ptr<const Each>& each);
  void owe(std::size_t answers);
  void note_answered();

  // The thread's, which also destroys them.
  std::unique_ptr<EventLoop> loop_;
  std::unique_ptr<Network> tls_network_;
  std::optional<Dispatcher> dispatcher_;

  const store::Remote remote_;
  const std::size_t pending_bytes_max_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::size_t pending_bytes_ = 0;
  std::size_t answers_owed_ = 0;
  std::thread thread_;
};

}  // namespace fawn::actors
