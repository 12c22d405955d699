#pragma once

#include <array>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "actors/item/operation.hpp"
#include "actors/item/scan.hpp"
#include "actors/ring/survey.hpp"

namespace fawn::actors {

struct Call;

class Caller {
public:
  virtual ~Caller() = default;
  /// `call.outcome` is set. The call may be submitted again or destroyed from here.
  virtual void on_answer(Call& call) = 0;
};

/// Owned by the caller, which keeps it alive and in place from submit() to on_answer().
struct Call {
  Operation operation;
  Outcome outcome;
  Caller* caller = nullptr;
  /// For a call with a lifetime: Service::unconfirmed_clock() when that was counted.
  std::optional<std::int64_t> unconfirmed_clock;
};

/// Hears that a key is about to be evicted. What it returns is told the outcome, unless the process
/// ends first.
using EvictionWatcher = std::function<std::function<void(const Outcome&)>(const std::string& key)>;

/// The cluster, as a client connection sees it. No answer comes from inside a call, nor after the
/// service is destroyed.
class Service {
public:
  using Statistics = std::vector<std::pair<std::string, std::uint64_t>>;

  virtual ~Service() = default;

  /// The Unix time from which lifetimes count.
  virtual std::int64_t now_ms() const = 0;
  /// Just after a start no other node has confirmed that time. Until then, this identifies it.
  virtual std::optional<std::int64_t> unconfirmed_clock() const { return std::nullopt; }

  /// Every call is answered, at the latest by the request deadline. Calls that are in flight
  /// together may take effect in any order.
  virtual void submit(Call& call) = 0;
  /// While this holds, callers submit nothing new and wait for when_ready().
  virtual bool saturated() const = 0;
  virtual void when_ready(store::Task task) = 0;

  /// One page, by the request deadline. ErrorCode::damaged means that no replica can read the
  /// record at the cursor; every other failure is `unavailable`, and may be tried again.
  virtual void scan(const ScanRequest& request, store::Callback<ScanPage> done) = 0;
  /// False while some front-end runs the first release, which would misread a short SCAN cursor.
  virtual bool has_short_cursors() const { return true; }
  /// Whether the cluster drops keys to make room.
  virtual bool evicts() const { return false; }
  /// Removes every item at Unix time `at_ms`, or now if that is 0. Replaces a flush that is
  /// waiting.
  virtual void flush_all(std::int64_t at_ms, store::Callback<> done) = 0;
  /// Figures of the cluster, by name, such as `curr_items` and `bytes`.
  virtual void statistics(std::function<void(Statistics)> done) = 0;

  /// For the log: a connection has refused something without a call. See Observer::on_refusal().
  virtual void note_refusal(std::string_view /*cause*/) {}
};

/// Clients' operations, by Operation::Kind and then by Outcome::Status. Both come off the wire, so
/// the last row and column take whatever a later release may send.
class OperationCounts {
public:
  static constexpr std::size_t size = 16;

  void add(Operation::Kind kind, Outcome::Status status) { ++counts_[place(kind)][place(status)]; }
  void add(const OperationCounts& other) {
    for (std::size_t i = 0; i < size * size; ++i) {
      counts_[i / size][i % size] += other.counts_[i / size][i % size];
    }
  }

  std::uint64_t of(Operation::Kind kind, Outcome::Status status) const {
    return counts_[place(kind)][place(status)];
  }

private:
  static std::size_t place(auto value) {
    return std::min(static_cast<std::size_t>(value), size - 1);
  }

  std::array<std::array<std::uint64_t, size>, size> counts_{};
};

struct FrontendReadings {
  OperationCounts operations;
  Traffic traffic;
  std::size_t calls = 0;  ///< In flight.
  std::size_t recency_bytes = 0;
};

}  // namespace fawn::actors
