#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "actors/protocols/pipeline/memory.hpp"
#include "actors/protocols/pipeline/request.hpp"

namespace fawn::actors {

/// The requests of one connection, from decoding to reply. Calls run together, except that one
/// waits for earlier calls on its key when either of them writes. Replies leave in order.
class Pipeline final : private Caller {
public:
  /// What the pipelines of one server share.
  struct Shared {
    Service& service;
    MemoryBudget budget;
    RequestPool pool{};
  };

  class Observer {
  public:
    virtual ~Observer() = default;
    /// A request was answered. Must not call the pipeline.
    virtual void on_progress() = 0;
  };

  using Reply = std::function<void(std::string)>;
  /// Does its work, then gives its reply, which may be empty.
  using Barrier = std::function<void(Reply)>;

  Pipeline(Shared& shared, MemoryAccount& account, Observer& observer)
      : shared_(shared), account_(account), observer_(observer) {}

  /// A blank call for the codec to fill in and push().
  std::unique_ptr<Request> draft(Operation::Kind kind, std::string_view key);
  void push(std::unique_ptr<Request> request);
  void push_reply(std::string_view text);
  /// Runs after every earlier request and before any later one.
  void push_barrier(Barrier barrier);

  /// Whether another request may be pushed.
  bool has_room();
  /// Starts the requests that had to wait and no longer do.
  void start_waiting();
  /// The oldest request, if it has been answered.
  const Request* answered() const {
    return head_ && head_->phase == Request::Phase::answered ? head_.get() : nullptr;
  }
  void pop();

  /// Replies that have left the pipeline but not yet the process count against its window.
  void set_unsent_bytes(std::size_t bytes) { unsent_bytes_ = bytes; }
  /// Nobody will read the replies: writes are still carried out, and gets are dropped.
  void abandon_replies() { abandoned_ = true; }

  bool abandoned() const { return abandoned_; }
  bool empty() const { return !head_; }
  bool running() const { return running_ != 0; }
  bool waiting() const { return waiting_ != 0; }
  std::size_t unsent_bytes() const { return unsent_bytes_; }
  std::size_t held_bytes() const { return request_bytes_ + unsent_bytes_; }

private:
  static constexpr std::size_t requests_max = 256;
  static constexpr std::size_t read_bytes_min = 1024;

  void on_answer(Call& call) override;

  Request& append(std::unique_ptr<Request> request, Request::Role role, Request::Phase phase);
  void find_blockers(Request& request);
  bool start(Request& request);
  void start_barrier(Request& request);
  bool reserve_answer(Request& request);
  void finish(Request& request);
  void recharge(Request& request, std::size_t reserved_bytes);

  Shared& shared_;
  MemoryAccount& account_;
  Observer& observer_;
  std::unique_ptr<Request> head_;
  Request* tail_ = nullptr;
  Request* waiting_from_ = nullptr;  ///< No request before this one is waiting.
  Barrier barrier_;
  std::size_t size_ = 0;
  std::size_t waiting_ = 0;
  std::size_t running_ = 0;
  std::size_t writes_ = 0;  ///< Not yet answered.
  std::size_t request_bytes_ = 0;
  std::size_t unsent_bytes_ = 0;
  /// What a read may bring back. A value's size is unknown until it is read, so this follows the
  /// sizes seen, and a longer value is asked for again once there is room.
  std::size_t read_bytes_ = 16 * read_bytes_min;
  bool abandoned_ = false;
};

}  // namespace fawn::actors
