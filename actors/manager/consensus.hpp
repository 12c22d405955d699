#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "actors/ring/ids.hpp"
#include "store/engine.hpp"

namespace fawn::actors {

/// One manager's share of a Raft group: libraft, with its log in a FAWN-DS store and its messages
/// on Fawn's own connections. Nothing blocks. The handler is never called from inside a call.
class Consensus {
public:
  class Handler {
  public:
    virtual ~Handler() = default;
    /// A committed command. Every manager sees the same ones in the same order.
    virtual void apply(std::string_view command) = 0;
    virtual std::string snapshot() = 0;
    virtual void restore(std::string_view snapshot) = 0;
    /// Leadership begins once every command of earlier leaders has been applied.
    virtual void on_leadership(bool leading) = 0;
    /// Passes a serialised Cap'n Proto message to receive() on another manager. It may be lost.
    virtual void send(NodeId to, std::string message) = 0;
    /// The log cannot be written. This manager takes no further part.
    virtual void on_failure(const Error& error) = 0;
  };

  enum class Start {
    resume,   ///< With what the store holds; if that is nothing, wait to be added.
    found,    ///< As the only voter of a new group, unless the store holds one already.
    recover,  ///< With what the store holds, as the only voter: the majority is lost for good.
  };

  struct Options {
    NodeId self{};
    Start start = Start::resume;
    store::Duration election_timeout{};
    unsigned commands_per_snapshot = 256;
    std::uint64_t seed = 0;
  };

  struct Member {
    NodeId id{};
    bool votes = false;
  };

  /// Uses the keys of `storage` that start with "raft/". If the caller lets go of `storage` before
  /// `done` has run, the opening is abandoned.
  static void open(store::Executor& executor, const std::shared_ptr<store::Engine>& storage,
                   Options options, Handler& handler,
                   store::Callback<std::shared_ptr<Consensus>> done);
  /// Stops at once, as a crash would.
  virtual ~Consensus() = default;

  virtual void receive(NodeId from, std::string_view message) = 0;

  /// Succeeds after the command has been applied here. After a failure it may still be committed.
  virtual void propose(std::string command, store::Callback<> done) = 0;
  /// Adds a manager, and gives it a vote once it has caught up. One change runs at a time.
  virtual void add_voter(NodeId id, store::Callback<> done) = 0;
  /// A leader that is asked to remove itself hands over leadership instead, and fails the call.
  virtual void remove(NodeId id, store::Callback<> done) = 0;

  /// A leader asks the voter with the longest log to take over, and commits nothing for an
  /// election timeout.
  virtual void resign() = 0;

  /// NodeId::none while no leader is known.
  virtual NodeId leader() const = 0;
  virtual std::vector<Member> members() const = 0;
};

}  // namespace fawn::actors
