#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "fawn/result.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

class Poller;

/// A descriptor in a Poller. Calls only note what is wanted; the poller tells the kernel about all
/// its pollables together, in wait(), and reports from there.
class Pollable {
public:
  class Events {
  public:
    virtual ~Events() = default;
    virtual void on_ready() = 0;
    /// Empty at the end of the stream. A little may still come after receiving is turned off.
    virtual void on_received(std::string_view /*bytes*/) {}
    virtual void on_sent_all() {}
    virtual void on_failed(int /*error_number*/) {}
  };

  /// Ends the events at once. The poller closes the descriptor when the kernel has let go of it.
  struct Release {
    void operator()(Pollable* pollable) const;
  };

  Pollable(Poller& poller, int descriptor, Events& events);
  Pollable(const Pollable&) = delete;
  Pollable& operator=(const Pollable&) = delete;
  ~Pollable();

  int descriptor() const { return descriptor_; }
  /// Asks for one on_ready(), when the descriptor has POLLIN or POLLOUT.
  void await(std::uint32_t poll_events);
  void set_receiving(bool receiving);
  void send(std::string_view bytes);
  std::size_t queued_bytes() const { return sending_.size() - sent_bytes_ + outbox_.size(); }

private:
  friend class Poller;
  friend class EpollPoller;
  friend class UringPoller;

  void mark_changed();
  /// What to hand the kernel next. It stays in place until sent().
  std::string_view next_to_send();

  // Each takes the kernel's result: a count, or a negated errno.
  void ready();
  void received(const char* bytes, long result);
  void sent(long result);

  Poller& poller_;
  Events* events_;  // null once released
  int descriptor_;
  std::uint32_t awaited_ = 0;
  std::uint32_t armed_ = 0;  // what the kernel is doing for it, in the poller's own terms
  bool receiving_ = false;
  bool changed_ = false;
  std::string outbox_;
  std::string sending_;
  std::size_t sent_bytes_ = 0;
};

using PollableHandle = std::unique_ptr<Pollable, Pollable::Release>;

/// The one place where a loop's thread waits. It must outlive its pollables' handles.
class Poller {
public:
  /// Null where the kernel forbids io_uring or is older than 6.1.
  static std::unique_ptr<Poller> create_uring();
  static Result<std::unique_ptr<Poller>> create_epoll();
  virtual ~Poller() = default;

  virtual std::string_view name() const = 0;
  /// Takes over a non-blocking descriptor.
  PollableHandle open(int descriptor, Pollable::Events& events);
  /// Sends what is queued, waits until something happens or the time is up, and reports it.
  virtual void wait(std::optional<store::Duration> timeout) = 0;

protected:
  /// Brings the kernel in line with what the pollable wants. False while it still refers to it.
  virtual bool arm(Pollable& pollable) = 0;
  void arm_changed();
  void release_all();

  std::unordered_map<Pollable*, std::unique_ptr<Pollable>> pollables_;
  std::vector<Pollable*> changed_;

private:
  friend class Pollable;
};

}  // namespace fawn::actors
