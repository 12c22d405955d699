#pragma once

#include <deque>
#include <functional>
#include <list>
#include <random>

#include "actors/manager/consensus_library.hpp"
#include "actors/manager/consensus_log.hpp"

namespace fawn::actors::consensus {

/// libraft as a state machine: messages and ticks go in; changes to the Log and messages come out.
/// It also closes the gaps that version 0.15 leaves in the algorithm, each noted where it is done.
///
/// libraft mishandles input that overtakes a write. So while the log has changes that are not
/// durable, only a leader may be given a tick or a request, and nobody a message.
class Server {
public:
  class Owner {
  public:
    virtual ~Owner() = default;
    virtual void apply(std::string_view command) = 0;
    virtual std::string snapshot() = 0;
    virtual void restore(std::string_view snapshot) = 0;
    virtual void send(NodeId to, const Message& message) = 0;
  };
  /// Takes one of libraft's error codes, or 0.
  using Done = std::function<void(int)>;

  Server(const store::Executor& clock, const Consensus::Options& options, Log& log, Owner& owner);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  ~Server();

  /// Also after stop(), from what the log then holds.
  void start();
  /// Fails the requests that are open.
  void stop();
  void tick();
  store::Duration next_tick_delay();
  void receive(NodeId from, Message message);
  /// To be called after each input.
  void finish_sends();
  /// Yields the task that tells libraft that the log's changes so far are durable.
  store::Task take_writes();

  // For a leader.
  /// Commits a barrier, which applies the commands of earlier leaders.
  void begin_term(Done done);
  void propose(std::string_view command, Done done);
  void add(NodeId id, Done done);
  void promote(NodeId id, Done done);
  void remove(NodeId id, Done done);
  /// Asks the voter that is furthest along to call an election.
  void hand_over();

  bool is_leader() const { return raft_.state == RAFT_LEADER; }
  /// libraft has met a log that contradicts what is committed.
  bool has_given_up() const { return raft_.state == RAFT_UNAVAILABLE; }
  Term term() const { return raft_.current_term; }
  NodeId leader() const;
  Members members() const { return from_library(raft_.configuration); }

private:
  struct Request {
    Server* server;
    Done done;
    struct raft_apply apply {};
    struct raft_barrier barrier {};
    raft_change change{};
  };

  void fill_tables();
  Request& make_request(Done done);
  void finish(Request& request, int status);
  void finish_if_refused(Request& request, int status);
  template <class Handle, class... Rest>
  static void on_finished(Handle* handle, int status, Rest... rest);

  void deliver(NodeId from, const Message& message);
  void receive_append(NodeId from, Term term, Append append);
  void receive_request_vote(NodeId from, const Message& message);
  void adopt_logged_members();

  // libraft's raft_io and raft_fsm.
  void close(raft_io_close_cb done);
  int load(raft_term* term, raft_id* voted_for, raft_snapshot** snapshot, raft_index* start_index,
           raft_entry** entries, std::size_t* count);
  int listen(unsigned tick_ms, raft_io_tick_cb tick, raft_io_recv_cb receive);
  int set_term(raft_term term);
  int set_vote(raft_id id);
  int send(raft_io_send* request, const raft_message* message, raft_io_send_cb done);
  int append(raft_io_append* request, const raft_entry* entries, unsigned count,
             raft_io_append_cb done);
  int truncate(raft_index index);
  int put_snapshot(unsigned trailing, raft_io_snapshot_put* request, const raft_snapshot* snapshot,
                   raft_io_snapshot_put_cb done);
  int get_snapshot(raft_io_snapshot_get* request, raft_io_snapshot_get_cb done);
  raft_time time();
  int random(int least, int most);
  int apply(const raft_buffer* command, void** result);
  int take_snapshot(raft_buffer** buffers, unsigned* count);
  int restore(raft_buffer* snapshot);

  const store::Executor& clock_;
  Consensus::Options options_;
  Log& log_;
  Owner& owner_;
  std::mt19937_64 random_;

  struct raft raft_ {};
  raft_io io_{};
  raft_fsm fsm_{};
  raft_io_tick_cb tick_ = nullptr;  // null while stopped
  raft_io_recv_cb receive_ = nullptr;
  std::list<Request> requests_;
  std::deque<store::Task> sends_;   // libraft's callbacks, which must not run inside its calls
  std::deque<store::Task> writes_;  // likewise, each waiting for the log to be durable

  // The log is known to equal that of the leader of `matched_term_` up to `matched_index_`.
  Term matched_term_ = 0;
  Index matched_index_ = 0;
};

}  // namespace fawn::actors::consensus
