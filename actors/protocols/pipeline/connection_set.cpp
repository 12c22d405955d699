#include "actors/protocols/pipeline/connection_set.hpp"

#include <chrono>

namespace fawn::actors {
namespace {

constexpr std::chrono::seconds stall_time{1};
constexpr std::chrono::milliseconds reader_period{100};
constexpr std::chrono::seconds drain_time{3};

}  // namespace

ConnectionSet::ConnectionSet(store::Executor& executor, Service& service, Options options)
    : executor_(executor),
      options_(std::move(options)),
      shared_{service, MemoryBudget(options_.value_bytes_max, counts().shards())} {}

void ConnectionSet::accept(std::unique_ptr<Stream> stream, const ClientProtocol& protocol) {
  if (draining_) {
    return;
  }
  const bool refused = counts().open++ >= options_.connections_max;
  count(refused ? Count::rejected : Count::accepted);
  if (refused) {
    stream->send(protocol.refusal);
    shared_.service.note_refusal("a client is over --max-connections");
  }
  const std::uint64_t id = next_id_++;
  Connection& connection =
      connections_.try_emplace(id, *this, id, std::move(stream), protocol).first->second;
  if (refused) {
    connection.end();
  } else if (!awaiting_logins_) {
    await_logins(id);
  }
}

void ConnectionSet::drain(store::Task done) {
  draining_ = true;
  drained_ = std::move(done);
  for (auto& entry : connections_) {
    entry.second.end();
  }
  schedule();
  executor_.after(drain_time, lifetime_.guard([this] {
    for (auto& entry : connections_) {
      entry.second.abort();
    }
  }));
}

void ConnectionSet::note_waits(Connection& connection, bool has_waiting_calls, bool lacks_memory) {
  if (has_waiting_calls && !connection.listed.for_service && shared_.service.saturated()) {
    connection.listed.for_service = true;
    service_line_.push_back(connection.id());
    await_service();
  }
  if (lacks_memory && !std::exchange(connection.listed.for_memory, true)) {
    memory_line_.push_back(connection.id());
    await_stalls();
  }
  if (!memory_line_.empty() && !shared_.budget.exhausted()) {
    schedule();
  }
}

void ConnectionSet::await_reader(Connection& connection) {
  connection.listed.for_reader = true;
  executor_.after(reader_period, lifetime_.guard([this, id = connection.id()] {
    if (const auto found = connections_.find(id); found != connections_.end()) {
      found->second.listed.for_reader = false;
      found->second.check_reader();
      wake(found->second);
    }
  }));
}

void ConnectionSet::schedule() {
  if (!std::exchange(scheduled_, true)) {
    executor_.post(lifetime_.guard([this] { run(); }));
  }
}

/// The only place where a connection is destroyed, so no call on one is under way.
void ConnectionSet::run() {
  scheduled_ = false;
  advancing_.swap(woken_);
  for (Connection* connection : advancing_) {
    connection->listed.woken = false;
    connection->advance();
    if (connection->finished() && !connection->listed.woken) {
      connections_.erase(connection->id());
      --counts().open;
    }
  }
  advancing_.clear();
  while (!memory_line_.empty() && !shared_.budget.exhausted()) {
    resume(memory_line_, &Connection::Listed::for_memory);
  }
  finish_drain();
}

/// Gives the first in line its turn, if it is still there.
void ConnectionSet::resume(std::deque<std::uint64_t>& line, bool Connection::Listed::*listed) {
  const auto found = connections_.find(line.front());
  line.pop_front();
  if (found == connections_.end()) {
    return;
  }
  Connection& connection = found->second;
  connection.listed.*listed = false;
  connection.advance();
  if (connection.finished()) {
    wake(connection);
  }
}

void ConnectionSet::await_service() {
  if (std::exchange(awaiting_service_, true)) {
    return;
  }
  shared_.service.when_ready(lifetime_.guard([this] {
    while (!service_line_.empty() && !shared_.service.saturated()) {
      resume(service_line_, &Connection::Listed::for_service);
    }
    awaiting_service_ = false;
    if (!service_line_.empty()) {
      await_service();
    }
  }));
}

/// While some wait for memory, those that sit on it are closed: clients that send a large request,
/// or read their replies, slowly or not at all.
void ConnectionSet::await_stalls() {
  if (std::exchange(awaiting_stalls_, true)) {
    return;
  }
  // Asking starts each connection's period of observation.
  for (auto& entry : connections_) {
    entry.second.stalled();
  }
  executor_.after(stall_time, lifetime_.guard([this] {
    awaiting_stalls_ = false;
    if (memory_line_.empty()) {
      return;
    }
    for (auto& entry : connections_) {
      if (entry.second.stalled()) {
        count(Count::shed);
        shared_.service.note_refusal(
            "a client stalled while holding memory that others waited for");
        entry.second.abort();
      }
    }
    await_stalls();
  }));
}

/// Ids rise with deadlines, so one timer does for all.
void ConnectionSet::await_logins(std::uint64_t first_id) {
  awaiting_logins_ = false;
  for (auto at = connections_.lower_bound(first_id); at != connections_.end(); ++at) {
    const Login& login = at->second.login();
    if (login.done()) {
      continue;
    }
    if (const store::Duration left = login.deadline() - executor_.now(); left.count() > 0) {
      awaiting_logins_ = true;
      return executor_.after(left, lifetime_.guard([this, id = at->first] { await_logins(id); }));
    }
    shared_.service.note_refusal("a client did not give the password in time");
    at->second.abort();
  }
}

void ConnectionSet::finish_drain() {
  if (drained_ && connections_.empty()) {
    std::exchange(drained_, nullptr)();
  }
}

}  // namespace fawn::actors
