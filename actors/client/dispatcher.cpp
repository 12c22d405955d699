// The life of a job: routed, sent, and answered or given up. See also links.cpp.

#include "actors/client/dispatcher.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/items.hpp"

namespace fawn::actors {
namespace {

constexpr Milliseconds tending_interval{50};

/// A node drops answers that a client is too slow to take, so each request reserves room for its
/// answer. One that needs more is deferred, and asks again with a higher limit.
constexpr std::uint32_t first_answer_bytes = 64 << 10;
constexpr std::uint32_t answer_growth = 16;
constexpr std::size_t link_load_bytes_max = std::size_t{64} << 20;
constexpr std::size_t batch_request_bytes = std::size_t{1} << 20;

Error outcome_unknown(const std::string& cause) {
  return {ErrorCode::unknown_outcome, "outcome unknown: " + cause};
}

Error value_too_large(std::size_t bytes, std::size_t limit) {
  return {ErrorCode::invalid_argument,
          fmt::format("the value has {} bytes, and the limit is {}", bytes, limit)};
}

}  // namespace

Dispatcher::Dispatcher(store::Executor& executor, Network& network, Options options)
    : executor_(executor), network_(network), options_(std::move(options)) {
  for (const Address& seed : options_.seeds) {
    link_to(seed).seed = true;
  }
}

void Dispatcher::submit(Operation operation, store::Instant deadline,
                        store::Callback<Outcome> done) {
  if (operation.key.empty() || operation.key.size() > store::key_bytes_max) {
    const Error error{ErrorCode::invalid_argument,
                      fmt::format("a key has 1 to {} bytes, and this one has {}",
                                  store::key_bytes_max, operation.key.size())};
    return executor_.post(lifetime_.guard([done = std::move(done), error] { done(error); }));
  }
  const auto job = std::make_shared<Job>();
  job->position = store::position_of(operation.key);
  job->writes = operation.kind != Operation::Kind::get;
  job->operation = std::move(operation);
  job->operation.value_bytes_limit = first_answer_bytes;
  job->done = std::move(done);
  job->deadline = deadlines_.emplace_hint(deadlines_.end(), deadline, job);
  wake_at(deadline);

  if (const auto line = lines_.find(job->position); line != lines_.end()) {
    return line->second.push_back(job);
  }
  if (job->writes) {
    job->leads = true;
    lines_.try_emplace(job->position);
  }
  route(job);
}

void Dispatcher::route(const JobRef& job) {
  if (job->done) {
    job->sent_on = nullptr;
    Link* link = choose(job->position);
    (link != nullptr ? link->queue : unrouted_).push_back(job);
    flush_soon();
  }
}

void Dispatcher::route_all(const std::deque<JobRef>& jobs) {
  for (const JobRef& job : jobs) {
    route(job);
  }
}

void Dispatcher::flush_soon() {
  if (!std::exchange(flush_due_, true)) {
    executor_.when_idle(lifetime_.guard([this] { flush(); }));
  }
}

void Dispatcher::flush() {
  flush_due_ = false;
  for (auto& [address, link] : links_) {
    if (link.queue.empty()) {
      continue;
    }
    // A write that waited for a new connection could not be taken back.
    if (!link.client.connected()) {
      link.next_probe_at = {};
      suspend(link);
      continue;
    }
    probe(link);
    for (auto batch = take_batch(link); !batch.empty(); batch = take_batch(link)) {
      send(link, std::exchange(batch, {}));
    }
  }
  if (!unrouted_.empty()) {
    seek();
  }
}

std::vector<Dispatcher::Sent> Dispatcher::take_batch(Link& link) {
  const store::Instant now = executor_.now();
  std::vector<Sent> batch;
  std::size_t request_bytes = 0;
  std::size_t answer_bytes = 0;
  while (!link.queue.empty() && request_bytes < batch_request_bytes) {
    const JobRef job = link.queue.front();
    const Operation& operation = job->operation;
    if (operation.value.size() > link.value_bytes_max) {
      finish(job, value_too_large(operation.value.size(), link.value_bytes_max));
    }
    if (job->done && now < job->deadline->first) {
      const auto load = std::max<std::size_t>(operation.value_bytes_limit, operation.value.size());
      answer_bytes = std::max<std::size_t>(answer_bytes, operation.value_bytes_limit);
      if (link.load_bytes + load > link_load_bytes_max ||
          (!batch.empty() && (batch.size() + 1) * answer_bytes > batch_answer_bytes)) {
        break;
      }
      link.load_bytes += load;
      request_bytes += operation.key.size() + operation.value.size();
      job->sent_on = &link;
      batch.push_back({job, load});
    }
    link.queue.pop_front();
  }
  return batch;
}

void Dispatcher::send(Link& link, std::vector<Sent> batch) {
  std::vector<const Operation*> operations;
  operations.reserve(batch.size());
  for (const Sent& sent : batch) {
    operations.push_back(&sent.job->operation);
  }
  const auto shared = std::make_shared<std::vector<Sent>>(std::move(batch));
  link.client.call(
      operations,
      [this, &link, shared](std::size_t index, Outcome outcome) {
        on_outcome(link, (*shared)[index], std::move(outcome));
      },
      [this, &link, shared](const Error& error) { on_batch_failed(link, *shared, error); });
}

/// Gives back the room that an operation has held, and yields its job unless that was done before.
Dispatcher::JobRef Dispatcher::settle(Link& link, Sent& sent) {
  link.load_bytes -= std::exchange(sent.load_bytes, 0);
  if (!link.queue.empty()) {
    flush_soon();
  }
  return std::move(sent.job);
}

void Dispatcher::on_outcome(Link& link, Sent& sent, Outcome outcome) {
  link.heard_at = executor_.now();
  const JobRef job = settle(link, sent);
  if (!job) {
    return;
  }
  if (outcome.status != Outcome::Status::deferred && outcome.status != Outcome::Status::failed &&
      outcome.status != Outcome::Status::unknown) {
    return finish(job, std::move(outcome));
  }
  // A get that has since gone to another front-end may fare better there.
  if (job->sent_on != &link) {
    return;
  }
  if (outcome.status == Outcome::Status::deferred) {
    std::uint32_t& limit = job->operation.value_bytes_limit;
    limit = std::min<std::size_t>(std::size_t{limit} * answer_growth, store::value_bytes_max);
    return route(job);
  }
  finish(job, outcome.status == Outcome::Status::failed || !job->writes
                  ? Error{ErrorCode::unavailable, std::move(outcome.value)}
                  : outcome_unknown(outcome.value));
}

void Dispatcher::on_batch_failed(Link& link, std::vector<Sent>& batch, const Error& error) {
  lose(link, error);
  for (Sent& sent : batch) {
    const JobRef job = settle(link, sent);
    if (!job || job->sent_on != &link) {
      continue;
    }
    if (job->writes && error.code == ErrorCode::unknown_outcome) {
      finish(job, outcome_unknown(error.message));
    } else {
      route(job);
    }
  }
}

void Dispatcher::finish(const JobRef& job, Result<Outcome> result) {
  const auto done = std::exchange(job->done, nullptr);
  if (!done) {
    return;
  }
  deadlines_.erase(job->deadline);
  std::string().swap(job->operation.value);
  if (job->leads) {
    advance_line(job->position);
  }
  done(std::move(result));
}

/// Starts what waited for a write, up to and including the next write.
void Dispatcher::advance_line(Position position) {
  for (std::list<JobRef>& line = lines_.at(position); !line.empty();) {
    const JobRef job = std::move(line.front());
    line.pop_front();
    route(job);
    if (job->done && job->writes) {
      job->leads = true;
      return;
    }
  }
  lines_.erase(position);
}

/// One timer serves deadlines and links, and none runs while there is no work.
void Dispatcher::wake_at(store::Instant time) {
  if (time >= wakes_at_) {
    return;
  }
  const store::Instant now = executor_.now();
  wakes_at_ = std::min(time, now + tending_interval);
  executor_.after(wakes_at_ - now, lifetime_.guard([this, due = wakes_at_] {
    if (due == wakes_at_) {
      wakes_at_ = store::Instant::max();
      expire();
      tend_links();
      wake_at(deadlines_.empty() ? store::Instant::max() : deadlines_.begin()->first);
    }
  }));
}

void Dispatcher::expire() {
  const store::Instant now = executor_.now();
  while (!deadlines_.empty() && deadlines_.begin()->first <= now) {
    const JobRef job = deadlines_.begin()->second;
    const Link* link = job->sent_on;
    const std::string cause =
        link != nullptr ? fmt::format("no answer from {} by the deadline", link->address.text())
        : obstacle_     ? "the deadline has passed: " + obstacle_->message
                        : "the deadline passed before a front-end could take the request";
    finish(job, link != nullptr && job->writes ? outcome_unknown(cause)
                                               : Error{ErrorCode::unavailable, cause});
  }
}

}  // namespace fawn::actors
