#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fawn/result.hpp"

namespace fawn {

struct TestClusterOptions {
  /// Each is a manager, a front-end and a back-end. They are numbered from 0.
  unsigned nodes = 3;
  unsigned replicas = 3;
  /// The same seed and the same calls give the same results.
  std::uint64_t seed = 1;
  /// Keeps every event for timeline(), at a cost in memory.
  bool record = false;
};

/// A whole Fawn cluster inside a test: the code that ships, on simulated disks and a simulated
/// network. Time is virtual and passes only inside calls, so a timeout costs no waiting. It starts
/// no thread and opens no file or socket. Use it from one thread at a time.
///
/// A request fails with ErrorCode::unavailable if it was not carried out, and with
/// ErrorCode::unknown_outcome if it may have been. A node number that is too high throws
/// std::out_of_range.
class TestCluster {
public:
  /// Returns once the cluster takes writes.
  static Result<TestCluster> start(const TestClusterOptions& options = {});
  TestCluster(TestCluster&&) noexcept;
  TestCluster& operator=(TestCluster&&) noexcept;
  ~TestCluster();

  /// No value means that the key is absent.
  Result<std::optional<std::string>> get(std::string_view key);
  Result<> put(std::string_view key, std::string_view value);
  /// False if the key was present, and is left as it was.
  Result<bool> add(std::string_view key, std::string_view value);
  /// False if the key was absent.
  Result<bool> erase(std::string_view key);
  /// The sum. ErrorCode::not_found for an absent key, invalid_argument for one that is no number.
  Result<std::uint64_t> increment(std::string_view key, std::uint64_t delta = 1);
  /// Sends later requests to this node. With none, as at first, each goes to any node that runs.
  void connect_to(std::optional<std::size_t> node);

  /// As SIGKILL.
  void crash(std::size_t node);
  /// Loses or tears what the node had not synced.
  void cut_power(std::size_t node);
  /// As SIGSTOP.
  void pause(std::size_t node);
  /// Starts a node that is down, or lets a paused one go on.
  void restart(std::size_t node);
  /// Cuts these nodes off from the others. Clients still reach both sides.
  void partition(const std::vector<std::size_t>& side);
  /// Ends every partition.
  void heal();
  void advance(std::chrono::nanoseconds time);

  /// Ends all faults and waits for the cluster to be whole. Fails if that takes too long, if the
  /// replicas differ, or if the answers so far are not linearizable.
  Result<> recover_and_check();
  /// An HTML page of what has happened; it has events only with TestClusterOptions::record.
  std::string timeline() const;

private:
  struct State;
  explicit TestCluster(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace fawn
