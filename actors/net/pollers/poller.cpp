#include "actors/net/pollers/poller.hpp"

#include <unistd.h>

#include <cerrno>
#include <utility>

namespace fawn::actors {
namespace {

/// A connection that once sent something large must not stay large while it idles.
constexpr std::size_t kept_buffer_bytes_max = 16 << 10;

bool is_transient(long result) {
  return result == -EAGAIN || result == -EINTR || result == -ECANCELED;
}

}  // namespace

Pollable::Pollable(Poller& poller, int descriptor, Events& events)
    : poller_(poller), events_(&events), descriptor_(descriptor) {}

Pollable::~Pollable() {
  ::close(descriptor_);
}

void Pollable::Release::operator()(Pollable* pollable) const {
  pollable->events_ = nullptr;
  pollable->mark_changed();
}

void Pollable::mark_changed() {
  if (!std::exchange(changed_, true)) {
    poller_.changed_.push_back(this);
  }
}

void Pollable::await(std::uint32_t poll_events) {
  awaited_ = poll_events;
  mark_changed();
}

void Pollable::set_receiving(bool receiving) {
  if (std::exchange(receiving_, receiving) != receiving) {
    mark_changed();
  }
}

void Pollable::send(std::string_view bytes) {
  outbox_.append(bytes);
  mark_changed();
}

std::string_view Pollable::next_to_send() {
  if (sending_.empty()) {
    sending_.swap(outbox_);
  }
  return std::string_view(sending_).substr(sent_bytes_);
}

void Pollable::ready() {
  if (std::exchange(awaited_, 0) != 0 && events_ != nullptr) {
    events_->on_ready();
  }
}

void Pollable::received(const char* bytes, long result) {
  if (events_ == nullptr || is_transient(result)) {
    return;
  }
  if (result <= 0) {
    set_receiving(false);
  }
  if (result < 0) {
    events_->on_failed(static_cast<int>(-result));
  } else {
    events_->on_received({bytes, static_cast<std::size_t>(result)});
  }
}

void Pollable::sent(long result) {
  if (events_ == nullptr || is_transient(result)) {
    return;
  }
  if (result < 0) {
    events_->on_failed(static_cast<int>(-result));
    return;
  }
  sent_bytes_ += result;
  if (sent_bytes_ == sending_.size()) {
    sent_bytes_ = 0;
    sending_.clear();
    if (sending_.capacity() > kept_buffer_bytes_max) {
      sending_.shrink_to_fit();
    }
  }
  if (queued_bytes() == 0) {
    events_->on_sent_all();
  }
}

PollableHandle Poller::open(int descriptor, Pollable::Events& events) {
  auto pollable = std::make_unique<Pollable>(*this, descriptor, events);
  PollableHandle handle(pollable.get());
  pollables_.emplace(handle.get(), std::move(pollable));
  return handle;
}

void Poller::arm_changed() {
  for (Pollable* pollable : changed_) {
    pollable->changed_ = false;
    if (arm(*pollable) && pollable->events_ == nullptr) {
      pollables_.erase(pollable);
    }
  }
  changed_.clear();
}

void Poller::release_all() {
  for (const auto& entry : pollables_) {
    Pollable::Release()(entry.first);
  }
}

}  // namespace fawn::actors
