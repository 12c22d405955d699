#include "actors/protocols/pipeline/pipeline.hpp"

#include <algorithm>

#include "actors/item/options.hpp"

namespace fawn::actors {
namespace {

/// A get that may take the right to recache writes too: the first to ask must be the one to win.
bool writes(const Request& request) {
  return request.operation.kind != Operation::Kind::get ||
         (request.operation.options & option::claim) != 0;
}

bool reads(const Request& request) {
  return request.operation.kind == Operation::Kind::get ||
         request.operation.kind == Operation::Kind::fetch ||
         (request.operation.options & option::return_old) != 0;
}

std::size_t hash_of(Request& request) {
  if (request.key_hash == 0) {
    request.key_hash = std::hash<std::string>{}(request.operation.key) | 1;
  }
  return request.key_hash;
}

/// Two keys with one hash are taken for the same, which costs only a wait.
bool conflict(Request& one, Request& other) {
  return one.role == Request::Role::call && other.role == Request::Role::call &&
         (writes(one) || writes(other)) && hash_of(one) == hash_of(other);
}

}  // namespace

std::unique_ptr<Request> Pipeline::draft(Operation::Kind kind, std::string_view key) {
  auto request = shared_.pool.take();
  request->operation.kind = kind;
  request->operation.key.append(key);
  return request;
}

void Pipeline::push(std::unique_ptr<Request> request) {
  Request& call = append(std::move(request), Request::Role::call, Request::Phase::waiting);
  call.caller = this;
  call.operation.value_bytes_limit = 0;
  const bool has_lifetime = call.operation.expires_ms != 0 || call.operation.vivify_expires_ms != 0;
  call.unconfirmed_clock = has_lifetime ? shared_.service.unconfirmed_clock() : std::nullopt;
  writes_ += writes(call) ? 1 : 0;
  if (writes_ != 0) {
    find_blockers(call);
  }
  if (call.blockers == 0) {
    start(call);
  }
}

void Pipeline::push_reply(std::string_view text) {
  auto request = shared_.pool.take();
  request->text = text;
  append(std::move(request), Request::Role::reply, Request::Phase::answered);
}

void Pipeline::push_barrier(Barrier barrier) {
  barrier_ = std::move(barrier);
  start(append(shared_.pool.take(), Request::Role::barrier, Request::Phase::waiting));
}

Request& Pipeline::append(std::unique_ptr<Request> request, Request::Role role,
                          Request::Phase phase) {
  FAWN_CHECK(size_ < requests_max);
  Request& added = *request;
  added.role = role;
  added.phase = phase;
  added.charged_bytes = 0;
  recharge(added, 0);
  (tail_ ? tail_->next : head_) = std::move(request);
  tail_ = &added;
  ++size_;
  if (phase == Request::Phase::waiting && waiting_++ == 0) {
    waiting_from_ = &added;
  }
  return added;
}

void Pipeline::find_blockers(Request& request) {
  for (Request* earlier = head_.get(); earlier != &request; earlier = earlier->next.get()) {
    if (earlier->phase != Request::Phase::answered && conflict(*earlier, request)) {
      earlier->blocks = true;
      ++request.blockers;
    }
  }
}

bool Pipeline::has_room() {
  if (size_ == requests_max || (tail_ && tail_->role == Request::Role::barrier)) {
    return false;
  }
  return account_.affords_work(held_bytes(), false);
}

void Pipeline::start_waiting() {
  if (waiting_ == 0 ||
      (shared_.service.saturated() && !abandoned_ && head_->role != Request::Role::barrier)) {
    return;
  }
  while (waiting_from_->phase != Request::Phase::waiting) {
    waiting_from_ = waiting_from_->next.get();
  }
  for (Request* request = waiting_from_; request && waiting_ != 0; request = request->next.get()) {
    if (request->phase == Request::Phase::waiting && request->blockers == 0 && !start(*request)) {
      return;
    }
  }
}

bool Pipeline::start(Request& request) {
  if (request.role == Request::Role::barrier) {
    start_barrier(request);
    return true;
  }
  if (abandoned_ && request.operation.kind == Operation::Kind::get) {
    --waiting_;
    finish(request);
    return true;
  }
  if (shared_.service.saturated() || (reads(request) && !reserve_answer(request))) {
    return false;
  }
  request.phase = Request::Phase::running;
  --waiting_;
  ++running_;
  shared_.service.submit(request);
  return true;
}

void Pipeline::start_barrier(Request& request) {
  if (&request != head_.get()) {
    return;
  }
  request.phase = Request::Phase::running;
  --waiting_;
  ++running_;
  std::exchange(barrier_, nullptr)([this, &request](std::string text) {
    request.text = std::move(text);
    request.phase = Request::Phase::answered;
    --running_;
    recharge(request, 0);
    observer_.on_progress();
  });
}

bool Pipeline::reserve_answer(Request& request) {
  const std::size_t whole_bytes = shared_.budget.value_bytes_max;
  const bool oldest = &request == head_.get() && unsent_bytes_ == 0;
  const std::size_t refused_bytes = request.operation.value_bytes_limit;
  std::size_t bytes = std::min(whole_bytes, std::max(read_bytes_, 16 * refused_bytes));
  // The oldest request is allowed a whole value if it can be, so a lone get is never asked twice.
  if (oldest && shared_.budget.ample()) {
    bytes = whole_bytes;
  }
  if (!account_.affords_work(held_bytes() + bytes, oldest)) {
    return false;
  }
  // A value that was stored under a higher limit must stay readable.
  request.operation.value_bytes_limit = bytes == whole_bytes ? store::value_bytes_max : bytes;
  recharge(request, bytes);
  return true;
}

void Pipeline::on_answer(Call& call) {
  auto& request = static_cast<Request&>(call);
  FAWN_CHECK(request.phase == Request::Phase::running && running_ != 0);
  --running_;
  if (request.outcome.status == Outcome::Status::deferred) {
    read_bytes_ = std::max<std::size_t>(read_bytes_, 4 * request.operation.value_bytes_limit);
    request.phase = Request::Phase::waiting;
    ++waiting_;
    waiting_from_ = head_.get();
    recharge(request, 0);
    observer_.on_progress();
    return;
  }
  if (read_bytes_ > read_bytes_min && 4 * request.outcome.value.size() < read_bytes_) {
    read_bytes_ = std::max(read_bytes_min, read_bytes_ - read_bytes_ / 16);
  }
  finish(request);
}

void Pipeline::finish(Request& request) {
  request.phase = Request::Phase::answered;
  writes_ -= writes(request) ? 1 : 0;
  recharge(request, 0);
  if (request.blocks) {
    for (Request* later = request.next.get(); later; later = later->next.get()) {
      later->blockers -= conflict(request, *later) ? 1 : 0;
    }
  }
  observer_.on_progress();
}

void Pipeline::recharge(Request& request, std::size_t reserved_bytes) {
  const std::size_t bytes = sizeof(Request) + request.operation.key.size() +
                            request.operation.value.size() + request.outcome.value.size() +
                            request.text.size() + reserved_bytes;
  request_bytes_ += bytes - request.charged_bytes;
  request.charged_bytes = bytes;
}

void Pipeline::pop() {
  FAWN_CHECK(answered() != nullptr);
  auto request = std::move(head_);
  head_ = std::move(request->next);
  if (!head_) {
    tail_ = nullptr;
  }
  if (waiting_from_ == request.get()) {
    waiting_from_ = head_.get();
  }
  --size_;
  request_bytes_ -= request->charged_bytes;
  FAWN_CHECK(head_ || (size_ | waiting_ | running_ | writes_ | request_bytes_) == 0);
  shared_.pool.give(std::move(request));
}

}  // namespace fawn::actors
