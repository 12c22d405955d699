#include "actors/manager/consensus_server.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::actors::consensus {
namespace {

using std::chrono::milliseconds;

constexpr unsigned heartbeats_per_timeout = 5;
constexpr unsigned timeouts_per_snapshot_install = 8;

void run_first(std::deque<store::Task>& tasks) {
  const store::Task task = std::move(tasks.front());
  tasks.pop_front();
  task();
}

}  // namespace

Server::Server(const store::Executor& clock, const Consensus::Options& options, Log& log,
               Owner& owner)
    : clock_(clock), options_(options), log_(log), owner_(owner), random_(options.seed) {}

Server::~Server() {
  for (Request& request : requests_) {
    request.done = [](int /*status*/) {};
  }
  stop();
}

void Server::fill_tables() {
  io_ = {.version = 1, .impl = this};
  io_.init = [](raft_io*, raft_id, const char*) { return 0; };
  io_.close = Thunk<&Server::close>::io;
  io_.load = Thunk<&Server::load>::io;
  io_.start = Thunk<&Server::listen>::io;
  io_.set_term = Thunk<&Server::set_term>::io;
  io_.set_vote = Thunk<&Server::set_vote>::io;
  io_.send = Thunk<&Server::send>::io;
  io_.append = Thunk<&Server::append>::io;
  io_.truncate = Thunk<&Server::truncate>::io;
  io_.snapshot_put = Thunk<&Server::put_snapshot>::io;
  io_.snapshot_get = Thunk<&Server::get_snapshot>::io;
  io_.time = Thunk<&Server::time>::io;
  io_.random = Thunk<&Server::random>::io;
  fsm_ = {.version = 1, .data = this};
  fsm_.apply = Thunk<&Server::apply>::fsm;
  fsm_.snapshot = Thunk<&Server::take_snapshot>::fsm;
  fsm_.restore = Thunk<&Server::restore>::fsm;
}

void Server::start() {
  fill_tables();
  raft_ = {};
  FAWN_CHECK(
      raft_init(&raft_, &io_, &fsm_, raw(options_.self), address_of(options_.self).c_str()) == 0);
  const auto timeout_ms =
      std::max<unsigned>(options_.election_timeout / milliseconds(1), heartbeats_per_timeout);
  raft_set_election_timeout(&raft_, timeout_ms);
  raft_set_heartbeat_timeout(&raft_, timeout_ms / heartbeats_per_timeout);
  raft_set_install_snapshot_timeout(&raft_, timeout_ms * timeouts_per_snapshot_install);
  raft_set_pre_vote(&raft_, true);
  raft_set_snapshot_threshold(&raft_, std::max(options_.commands_per_snapshot, 1U));
  raft_set_snapshot_trailing(&raft_, std::max(options_.commands_per_snapshot / 2, 1U));
  FAWN_CHECK(raft_start(&raft_) == 0);
}

void Server::stop() {
  if (std::exchange(tick_, nullptr) != nullptr) {
    raft_close(&raft_, nullptr);
  }
}

void Server::tick() {
  tick_(&io_);
}

/// Uneven, so that managers that started together do not keep calling elections together.
store::Duration Server::next_tick_delay() {
  const store::Duration heartbeat = milliseconds(raft_.heartbeat_timeout);
  return heartbeat + heartbeat * random(0, 250) / 1000;
}

void Server::finish_sends() {
  while (!sends_.empty()) {
    run_first(sends_);
  }
}

store::Task Server::take_writes() {
  return [this, count = writes_.size()] {
    for (std::size_t i = 0; i < count; ++i) {
      run_first(writes_);
    }
    adopt_logged_members();
  };
}

/// libraft takes a membership for committed after a restart, and cannot undo one whose predecessor
/// is in a snapshot. So a follower's is always set from the log, and never rolled back.
void Server::adopt_logged_members() {
  if (raft_.state == RAFT_FOLLOWER) {
    raft_configuration_close(&raft_.configuration);
    raft_.configuration = to_library(log_.members_at(log_.last_index()));
  }
}

NodeId Server::leader() const {
  if (raft_.state == RAFT_FOLLOWER) {
    return NodeId{raft_.follower_state.current_leader.id};
  }
  return is_leader() ? options_.self : NodeId::none;
}

void Server::receive(NodeId from, Message message) {
  if (auto* append = std::get_if<Append>(&message.body)) {
    receive_append(from, message.term, std::move(*append));
  } else if (std::holds_alternative<RequestVote>(message.body)) {
    receive_request_vote(from, message);
  } else {
    deliver(from, message);
  }
}

void Server::deliver(NodeId from, const Message& message) {
  const std::string address = address_of(from);
  raft_message translated = to_library(from, message);
  translated.server_address = address.c_str();
  receive_(&io_, &translated);
}

void Server::receive_append(NodeId from, Term term, Append append) {
  if (term < raft_.current_term) {
    deliver(from, {term, Append{append.previous_index, append.previous_term}});
    return;
  }
  if (term == raft_.current_term && is_leader()) {
    return;  // Only a manager from before a recovery can lead the same term.
  }
  // libraft's own installation keeps a conflicting log whose term is higher than the snapshot's.
  // Starting it again from the snapshot leaves nothing over.
  if (append.snapshot && append.snapshot->index > raft_.commit_index &&
      log_.term_at(append.snapshot->index) != append.snapshot->term) {
    stop();
    if (term > log_.ballot().term) {
      log_.set_ballot({term, NodeId::none});
    }
    log_.set_snapshot(*std::move(append.snapshot));
    start();
  }
  // libraft would append entries that the snapshot covers to the end of the log.
  if (const Snapshot& snapshot = log_.snapshot(); append.previous_index < snapshot.index) {
    const auto covered =
        std::min<Index>(snapshot.index - append.previous_index, append.entries.size());
    append.entries.erase(append.entries.begin(), append.entries.begin() + covered);
    append.previous_index = snapshot.index;
    append.previous_term = snapshot.term;
  }
  // libraft commits and acknowledges its whole log, though the end may be an old leader's.
  const Index last_sent = append.previous_index + append.entries.size();
  append.commit_index = std::min(append.commit_index, last_sent);
  if (log_.term_at(append.previous_index) == append.previous_term) {
    matched_index_ = std::max(matched_term_ == term ? matched_index_ : 0, last_sent);
    matched_term_ = term;
  }
  raft_.configuration_uncommitted_index = 0;  // See adopt_logged_members().
  deliver(from, {term, std::move(append)});
}

/// libraft refuses its vote to everyone until it stands for election itself, and while it has not
/// heard of its own promotion. The second would leave a group of two without a leader for ever.
void Server::receive_request_vote(NodeId from, const Message& message) {
  if (raft_.state != RAFT_FOLLOWER) {
    deliver(from, message);
    return;
  }
  if (time() - raft_.election_timer_start >= raft_.election_timeout) {
    raft_.follower_state.current_leader.id = 0;
  }
  for (raft_server& server : std::span(raft_.configuration.servers, raft_.configuration.n)) {
    server.role = server.id == raft_.id ? RAFT_VOTER : server.role;
  }
  deliver(from, message);
  adopt_logged_members();
}

Server::Request& Server::make_request(Done done) {
  requests_.push_back({this, std::move(done)});
  Request& request = requests_.back();
  request.apply.data = request.barrier.data = request.change.data = &request;
  return request;
}

void Server::finish(Request& request, int status) {
  const Done done = std::move(request.done);
  requests_.remove_if([&request](const Request& each) { return &each == &request; });
  done(status);
}

void Server::finish_if_refused(Request& request, int status) {
  if (status != 0) {
    finish(request, status);
  }
}

template <class Handle, class... Rest>
void Server::on_finished(Handle* handle, int status, Rest... /*rest*/) {
  auto* request = static_cast<Request*>(handle->data);
  request->server->finish(*request, status);
}

/// libraft counts replicas for its last stored entry only, so with the barrier at the end it never
/// commits an earlier leader's entry by counting (section 5.4.2 of the Raft paper).
void Server::begin_term(Done done) {
  // A sole voter elects itself without a new term. After a crash it could then write an entry with
  // the term and the index of a different one that it had sent and not yet stored.
  const Members all = members();
  if (std::count_if(all.begin(), all.end(), [](const auto& each) { return each.votes; }) == 1) {
    log_.set_ballot({++raft_.current_term, options_.self});
    raft_.voted_for = raft_.id;
  }
  Request& request = make_request(std::move(done));
  finish_if_refused(request, raft_barrier(&raft_, &request.barrier, on_finished));
}

void Server::propose(std::string_view command, Done done) {
  Request& request = make_request(std::move(done));
  const raft_buffer buffer = to_library(command);
  FAWN_CHECK(
      raft_apply(&raft_, &request.apply, &buffer, 1, on_finished<struct raft_apply, void*>) == 0);
}

void Server::add(NodeId id, Done done) {
  Request& request = make_request(std::move(done));
  finish_if_refused(
      request, raft_add(&raft_, &request.change, raw(id), address_of(id).c_str(), on_finished));
}

void Server::promote(NodeId id, Done done) {
  Request& request = make_request(std::move(done));
  finish_if_refused(request,
                    raft_assign(&raft_, &request.change, raw(id), RAFT_VOTER, on_finished));
}

void Server::remove(NodeId id, Done done) {
  Request& request = make_request(std::move(done));
  finish_if_refused(request, raft_remove(&raft_, &request.change, raw(id), on_finished));
}

/// Not by raft_transfer(), during which libraft may vote twice in a term.
void Server::hand_over() {
  NodeId heir{};
  std::pair<Index, std::uint64_t> best{};
  for (unsigned i = 0; i < raft_.configuration.n; ++i) {
    const raft_server& server = raft_.configuration.servers[i];
    // Chance breaks ties, so that repeated tries get past a voter that has just died.
    const std::pair<Index, std::uint64_t> rank{raft_.leader_state.progress[i].match_index,
                                               random_()};
    if (server.id != raft_.id && server.role == RAFT_VOTER && rank >= best) {
      heir = NodeId{server.id};
      best = rank;
    }
  }
  if (heir != NodeId::none) {
    owner_.send(heir, {term(), TakeOver{log_.last_index(), log_.term_at(log_.last_index())}});
  }
}

/// Once it is closing, libraft uses these callbacks only to free what they hold.
void Server::close(raft_io_close_cb done) {
  while (!writes_.empty()) {
    run_first(writes_);
  }
  finish_sends();
  done(&io_);
}

int Server::load(raft_term* term, raft_id* voted_for, raft_snapshot** snapshot,
                 raft_index* start_index, raft_entry** entries, std::size_t* count) {
  *term = log_.ballot().term;
  *voted_for = raw(log_.ballot().voted_for);
  *snapshot = log_.snapshot().index == 0 ? nullptr : to_library(log_.snapshot());
  *start_index = log_.snapshot().index + 1;
  *entries = to_library(std::vector<Entry>(log_.entries().begin(), log_.entries().end()));
  *count = log_.entries().size();
  return 0;
}

int Server::listen(unsigned /*tick_ms*/, raft_io_tick_cb tick, raft_io_recv_cb receive) {
  tick_ = tick;
  receive_ = receive;
  return 0;
}

int Server::set_term(raft_term term) {
  log_.set_ballot({term, NodeId::none});
  return 0;
}

int Server::set_vote(raft_id id) {
  log_.set_ballot({log_.ballot().term, NodeId{id}});
  return 0;
}

int Server::send(raft_io_send* request, const raft_message* message, raft_io_send_cb done) {
  Message translated = from_library(*message);
  if (auto* appended = std::get_if<Appended>(&translated.body);
      appended != nullptr && appended->rejected_index == 0) {
    appended->last_index =
        std::min(appended->last_index, matched_term_ == translated.term ? matched_index_ : 0);
  }
  // libraft echoes a pre-vote's term, so a candidate with the best log and an old term would be
  // refused for ever without learning why.
  if (const auto* vote = std::get_if<Vote>(&translated.body); vote != nullptr && !vote->granted) {
    translated.term = std::max(translated.term, term());
  }
  owner_.send(NodeId{message->server_id}, translated);
  sends_.emplace_back([request, done] { done(request, 0); });
  return 0;
}

int Server::append(raft_io_append* request, const raft_entry* entries, unsigned count,
                   raft_io_append_cb done) {
  for (const raft_entry& entry : std::span(entries, count)) {
    log_.append(from_library(entry));
  }
  FAWN_CHECK(log_.last_index() == raft_last_index(&raft_));
  writes_.emplace_back([request, done] { done(request, 0); });
  return 0;
}

int Server::truncate(raft_index index) {
  log_.truncate_from(index);
  return 0;
}

/// The snapshot's own membership is the latest, which may not be committed.
int Server::put_snapshot(unsigned /*trailing*/, raft_io_snapshot_put* request,
                         const raft_snapshot* snapshot, raft_io_snapshot_put_cb done) {
  log_.set_snapshot({snapshot->index, snapshot->term, log_.members_at(snapshot->index),
                     std::string(from_library(snapshot->bufs[0]))});
  writes_.emplace_back([request, done] { done(request, 0); });
  return 0;
}

int Server::get_snapshot(raft_io_snapshot_get* request, raft_io_snapshot_get_cb done) {
  sends_.emplace_back([this, request, done] { done(request, to_library(log_.snapshot()), 0); });
  return 0;
}

raft_time Server::time() {
  return clock_.now().time_since_epoch() / milliseconds(1);
}

int Server::random(int least, int most) {
  return least + static_cast<int>(random_() % (most - least + 1));
}

int Server::apply(const raft_buffer* command, void** result) {
  owner_.apply(from_library(*command));
  *result = nullptr;
  return 0;
}

int Server::take_snapshot(raft_buffer** buffers, unsigned* count) {
  *buffers = static_cast<raft_buffer*>(raft_malloc(sizeof(raft_buffer)));
  **buffers = to_library(owner_.snapshot());
  *count = 1;
  return 0;
}

int Server::restore(raft_buffer* snapshot) {
  owner_.restore(from_library(*snapshot));
  raft_free(snapshot->base);
  return 0;
}

}  // namespace fawn::actors::consensus
