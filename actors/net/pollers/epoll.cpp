#include <fmt/core.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <utility>

#include "actors/net/pollers/poller.hpp"

namespace fawn::actors {

/// One system call for each receive and each send. A pollable's `armed_` is its epoll event mask.
class EpollPoller final : public Poller {
public:
  explicit EpollPoller(int descriptor) : descriptor_(descriptor) {}
  ~EpollPoller() override { ::close(descriptor_); }

  std::string_view name() const override { return "epoll"; }

  void wait(std::optional<store::Duration> timeout) override {
    arm_changed();
    const bool busy = !sendable_.empty() || !refused_.empty();
    for (const auto& refusal : std::exchange(refused_, {})) {
      refusal.first->ready();
      refusal.first->received(nullptr, -refusal.second);
    }
    for (Pollable* pollable : sendable_) {
      send(*pollable);
    }
    sendable_.clear();

    std::array<epoll_event, 256> events;
    const int count =
        epoll_wait(descriptor_, events.data(), events.size(), busy ? 0 : milliseconds(timeout));
    for (int i = 0; i < count; ++i) {
      report(*static_cast<Pollable*>(events[i].data.ptr), events[i].events);
    }
  }

private:
  static int milliseconds(std::optional<store::Duration> timeout) {
    constexpr store::Duration longest = std::chrono::hours(1);
    return std::chrono::ceil<std::chrono::milliseconds>(
               std::min(timeout.value_or(longest), longest))
        .count();
  }

  bool arm(Pollable& pollable) override {
    std::uint32_t mask = 0;
    if (pollable.events_ != nullptr) {
      // Bytes that are left in `sending_` have met a full socket.
      const bool blocked = !pollable.sending_.empty();
      mask = pollable.awaited_ | (pollable.receiving_ ? EPOLLIN : 0U) | (blocked ? EPOLLOUT : 0U);
      if (!blocked && pollable.queued_bytes() > 0) {
        sendable_.push_back(&pollable);
      }
    }
    if (mask == pollable.armed_) {
      return true;
    }
    // A descriptor that stayed in the set with no events would still report a hang-up for ever.
    const int change = mask == 0              ? EPOLL_CTL_DEL
                       : pollable.armed_ == 0 ? EPOLL_CTL_ADD
                                              : EPOLL_CTL_MOD;
    epoll_event event{.events = mask, .data = {.ptr = &pollable}};
    if (epoll_ctl(descriptor_, change, pollable.descriptor_, &event) == 0) {
      pollable.armed_ = mask;
    } else if (pollable.events_ != nullptr) {
      refused_.emplace_back(&pollable, errno);
    }
    return true;
  }

  static void send(Pollable& pollable) {
    if (pollable.events_ == nullptr) {
      return;
    }
    const std::string_view bytes = pollable.next_to_send();
    const auto result = ::send(pollable.descriptor_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
    pollable.sent(result < 0 ? -errno : result);
    if (pollable.queued_bytes() > 0 || (pollable.armed_ & EPOLLOUT) != 0) {
      pollable.mark_changed();
    }
  }

  void report(Pollable& pollable, std::uint32_t events) {
    const auto has = [events](std::uint32_t wanted) {
      return (events & (wanted | EPOLLERR | EPOLLHUP)) != 0;
    };
    if (pollable.awaited_ != 0 && has(pollable.awaited_)) {
      pollable.mark_changed();
      pollable.ready();
      return;
    }
    if (pollable.receiving_ && has(EPOLLIN)) {
      const auto result = ::recv(pollable.descriptor_, buffer_.data(), buffer_.size(), 0);
      pollable.received(buffer_.data(), result < 0 ? -errno : result);
    }
    if (!pollable.sending_.empty() && has(EPOLLOUT)) {
      send(pollable);
    }
  }

  int descriptor_;
  std::vector<Pollable*> sendable_;
  std::vector<std::pair<Pollable*, int>> refused_;  // by epoll_ctl, with its errno
  std::array<char, 128 << 10> buffer_;
};

Result<std::unique_ptr<Poller>> Poller::create_epoll() {
  const int descriptor = epoll_create1(EPOLL_CLOEXEC);
  if (descriptor < 0) {
    return Error{ErrorCode::io, fmt::format("cannot use epoll: {}", std::strerror(errno))};
  }
  return std::unique_ptr<Poller>(std::make_unique<EpollPoller>(descriptor));
}

}  // namespace fawn::actors
