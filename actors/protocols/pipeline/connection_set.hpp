#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "actors/protocols/pipeline/connection.hpp"
#include "actors/protocols/pipeline/counts.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// The client connections of one thread, whatever protocol they speak: runs them, and shares the
/// service and the memory budget among them in turn.
class ConnectionSet {
public:
  struct Options {
    std::size_t value_bytes_max = 0;
    std::size_t connections_max = 0;
    std::string password;  ///< Empty for none.
    std::shared_ptr<ClientCounts> counts;
    unsigned shard = 0;
  };

  ConnectionSet(store::Executor& executor, Service& service, Options options);

  /// `protocol` must outlive the set.
  void accept(std::unique_ptr<Stream> stream, const ClientProtocol& protocol);
  /// Answers what was taken and closes every connection, by force after a few seconds.
  void drain(store::Task done);

  const Options& options() const { return options_; }
  /// Of all shards.
  ClientCounts& counts() const { return *options_.counts; }
  void count(Count what, std::uint64_t more = 1) const { sheet_.add(what, more); }

private:
  friend class Connection;
  friend class Login;

  /// Has the connection advanced soon, after the rest of a batch of answers.
  void wake(Connection& connection) {
    if (!std::exchange(connection.listed.woken, true)) {
      woken_.push_back(&connection);
      schedule();
    }
  }
  void note_waits(Connection& connection, bool has_waiting_calls, bool lacks_memory);
  void await_reader(Connection& connection);

  void schedule();
  void run();
  void resume(std::deque<std::uint64_t>& line, bool Connection::Listed::*listed);
  void await_service();
  void await_stalls();
  void await_logins(std::uint64_t first_id);
  void finish_drain();

  store::Executor& executor_;
  Options options_;
  Pipeline::Shared shared_;
  ClientCounts::Sheet& sheet_ = counts().sheet(options_.shard);
  std::string output_;  ///< Where every connection builds its replies.
  std::map<std::uint64_t, Connection> connections_;
  std::uint64_t next_id_ = 0;
  std::vector<Connection*> woken_;
  std::vector<Connection*> advancing_;
  std::deque<std::uint64_t> service_line_;
  std::deque<std::uint64_t> memory_line_;
  bool scheduled_ = false;
  bool awaiting_service_ = false;
  bool awaiting_stalls_ = false;
  bool awaiting_logins_ = false;
  bool draining_ = false;
  store::Task drained_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
