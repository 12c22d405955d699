#pragma once

#include <algorithm>
#include <chrono>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "actors/item/evaluate.hpp"
#include "actors/protocols/client_server.hpp"
#include "sim/manual_executor.hpp"

namespace fawn::actors {

/// A table in memory that answers when the test says, and newest call first.
class TableService final : public Service {
public:
  explicit TableService(store::Executor& executor) : executor_(executor) {}

  std::int64_t now_ms() const override {
    return executor_.wall_time().time_since_epoch() / std::chrono::milliseconds(1);
  }
  void submit(Call& call) override { calls.push_back(&call); }
  bool saturated() const override { return calls.size() >= calls_max; }
  void when_ready(store::Task task) override { waiting_.push_back(std::move(task)); }
  void flush_all(std::int64_t at_ms, store::Callback<> done) override {
    flushes.push_back(at_ms);
    items_.clear();
    executor_.post([done = std::move(done)] { done({}); });
  }
  void statistics(std::function<void(Statistics)> done) override {
    executor_.post([this, done = std::move(done)] { done({{"curr_items", items_.size()}}); });
  }

  void scan(const ScanRequest& request, store::Callback<ScanPage> done) override {
    std::map<store::Position, std::string> ring;
    for (const auto& item : items_) {
      ring.emplace(store::position_of(item.first), item.first);
    }
    ScanPage page;
    auto at = ring.lower_bound(request.cursor);
    for (; at != ring.end() && page.items.size() < request.items_max; ++at) {
      page.items.push_back({.key = at->second});
    }
    page.cursor = at == ring.end() ? 0 : at->first;
    executor_.post([done = std::move(done), page] { done(page); });
  }

  void answer_all() {
    const auto batch = std::exchange(calls, {});
    for (auto call = batch.rbegin(); call != batch.rend(); ++call) {
      (*call)->outcome = decide((*call)->operation);
      (*call)->caller->on_answer(**call);
    }
    for (auto& task : std::exchange(waiting_, {})) {
      executor_.post(std::move(task));
    }
  }

  std::vector<std::string> keys_in_flight() const {
    std::vector<std::string> keys(calls.size());
    std::transform(calls.begin(), calls.end(), keys.begin(),
                   [](const Call* call) { return call->operation.key; });
    return keys;
  }

  std::vector<Call*> calls;
  std::size_t calls_max = 8192;
  std::map<std::string, Outcome> faults;
  std::vector<std::int64_t> flushes;
  std::size_t answered_bytes = 0;
  std::size_t value_bytes_max = std::size_t{1} << 20;

private:
  Outcome decide(const Operation& operation) {
    if (faults.contains(operation.key)) {
      return faults[operation.key];
    }
    std::optional<Item> current;
    if (const auto found = items_.find(operation.key); found != items_.end()) {
      current = Item{found->second.value, found->second.attributes};
    }
    Evaluation result =
        evaluate(operation, current, {now_ms(), ++versions_[operation.key], value_bytes_max});
    if (result.change == Evaluation::Change::put) {
      items_[operation.key] = result;
    } else if (result.change == Evaluation::Change::erase) {
      items_.erase(operation.key);
    }
    answered_bytes += result.outcome.value.size();
    return result.outcome;
  }

  store::Executor& executor_;
  std::map<std::string, Evaluation> items_;
  std::vector<store::Task> waiting_;
  /// By key, so that tokens do not depend on the order of calls on different keys.
  std::map<std::string, store::Version> versions_;
};

/// The client's end of a stream.
struct Peer {
  Stream::Handler* handler = nullptr;
  std::string unsent;  ///< By the client, because the server is not reading.
  std::string queued;  ///< By the server, because the client is not reading.
  std::string received;
  bool reads = true;
  bool server_reads = true;
  bool closed = false;
};

class PeerStream final : public Stream {
public:
  explicit PeerStream(Peer& peer) : peer_(peer) {}
  ~PeerStream() override { peer_.closed = true; }
  void set_handler(Handler& handler) override { peer_.handler = &handler; }
  void send(std::string_view bytes) override { peer_.queued += bytes; }
  std::size_t queued_bytes() const override { return peer_.queued.size(); }
  void set_reading(bool reading) override { peer_.server_reads = reading; }

private:
  Peer& peer_;
};

struct Rig {
  explicit Rig(ClientServerOptions options = {}) : server(executor, service, std::move(options)) {}

  Peer& connect() {
    Peer& peer = peers.emplace_back();
    server.accept_memcached(std::make_unique<PeerStream>(peer));
    return peer;
  }

  Peer& connect_resp() {
    Peer& peer = peers.emplace_back();
    server.accept_resp(std::make_unique<PeerStream>(peer));
    return peer;
  }

  /// Moves bytes both ways until nothing more can move, with no call answered.
  void carry() {
    for (bool moved = true; moved;) {
      executor.run_until_idle();
      moved = false;
      for (Peer& peer : peers) {
        moved = carry(peer) || moved;
      }
    }
  }

  void settle() {
    for (carry(); !service.calls.empty(); carry()) {
      service.answer_all();
    }
  }

  std::string ask(Peer& peer, std::string_view bytes) {
    peer.unsent += bytes;
    settle();
    return std::exchange(peer.received, {});
  }
  std::string ask(std::string_view bytes) { return ask(connect(), bytes); }
  std::string ask_resp(std::string_view bytes) { return ask(connect_resp(), bytes); }

  std::size_t read_bytes = 65536;
  std::deque<Peer> peers;
  sim::ManualExecutor executor;
  TableService service{executor};
  ClientServer server;

private:
  bool carry(Peer& peer) const {
    if (!peer.closed && peer.reads && !peer.queued.empty()) {
      peer.received += std::exchange(peer.queued, {});
      peer.handler->on_drained();
      return true;
    }
    if (peer.closed || !peer.server_reads || peer.unsent.empty()) {
      return false;
    }
    const std::string bytes = peer.unsent.substr(0, read_bytes);
    peer.unsent.erase(0, read_bytes);
    peer.handler->on_bytes(bytes);
    return true;
  }
};

}  // namespace fawn::actors
