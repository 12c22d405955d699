#include "actors/manager/consensus.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/manager/consensus_server.hpp"

namespace fawn::actors {
namespace consensus {
namespace {

/// Messages beyond this, while the disk is slow, are dropped; Raft sends them again.
constexpr std::size_t waiting_messages_max = 256;

Error unavailable(std::string message) {
  return {ErrorCode::unavailable, std::move(message)};
}

Result<> result_of(int status) {
  if (status == 0) {
    return {};
  }
  if (status == RAFT_LEADERSHIPLOST) {
    return Error{ErrorCode::unknown_outcome,
                 "the managers' leader changed before the change was committed"};
  }
  return unavailable(fmt::format("the managers cannot make the change: {}", raft_strerror(status)));
}

/// Feeds a Server one input at a time, from tasks of its own, and lets nothing out that depends on
/// what is not yet durable.
class Driver final : public Consensus, Server::Owner, public std::enable_shared_from_this<Driver> {
public:
  Driver(store::Executor& executor, const std::shared_ptr<store::Engine>& storage,
         const Options& options, Handler& handler)
      : executor_(executor),
        options_(options),
        handler_(&handler),
        log_(storage),
        server_(executor, options, log_, *this) {}

  static void open(const std::shared_ptr<Driver>& driver,
                   store::Callback<std::shared_ptr<Consensus>> done);

  void receive(NodeId from, std::string_view bytes) override {
    auto message = decode<Message>(bytes);
    if (message && from != NodeId::none && from != options_.self && running() &&
        inbox_.size() < waiting_messages_max) {
      inbox_.emplace_back(from, *std::move(message));
      wake();
    }
  }

  void propose(std::string command, store::Callback<> done) override {
    as_leader(
        std::move(done), [this, command = std::move(command)](const store::Callback<>& reply) {
          server_.propose(command, [this, reply](int status) { finish(reply, result_of(status)); });
        });
  }

  void add_voter(NodeId id, store::Callback<> done) override {
    change(std::move(done), [this, id](const store::Callback<>& reply) { make_voter(id, reply); });
  }

  void remove(NodeId id, store::Callback<> done) override {
    change(std::move(done), [this, id](const store::Callback<>& reply) {
      if (id == options_.self) {
        hand_over(reply);
      } else if (!find_member(id)) {
        finish(reply, {});
      } else {
        server_.remove(id, [this, reply](int status) { finish(reply, result_of(status)); });
      }
    });
  }

  void resign() override {
    as_leader([](const Result<>& /*outcome*/) {},
              [this](const store::Callback<>& reply) { hand_over(reply); });
  }

  NodeId leader() const override { return running() ? server_.leader() : NodeId::none; }
  std::vector<Member> members() const override { return log_.members_at(log_.last_index()); }

private:
  using Action = std::function<void(const store::Callback<>&)>;
  enum class Role { following, elected, leading };

  bool running() const { return handler_ != nullptr && !failed_; }

  Result<> prepare_log() {
    const bool empty = log_.last_index() == 0;
    if (options_.start == Start::recover && empty) {
      return Error{
          ErrorCode::not_found,
          "cannot recover the managers here: this node has never been one of their voters"};
    }
    if (options_.start == Start::recover || (options_.start == Start::found && empty)) {
      log_.set_ballot({log_.ballot().term + 1, options_.self});
      log_.append({log_.ballot().term, Entry::Kind::members, {}, {{options_.self, true}}});
    }
    return {};
  }

  /// A callback for the executor or the store that runs `work`, and then all that has become
  /// possible.
  template <class Work>
  auto step(Work work) {
    return [weak = weak_from_this(), work = std::move(work)](auto&&... arguments) {
      if (const auto self = weak.lock(); self && self->handler_ != nullptr) {
        work(arguments...);
        self->drive();
      }
    };
  }

  void wake() {
    if (!std::exchange(woken_, true)) {
      executor_.post(step([this] { woken_ = false; }));
    }
  }

  void start() {
    started_ = true;
    server_.start();
    schedule_tick();
  }

  void schedule_tick() {
    executor_.after(server_.next_tick_delay(), step([this] {
                      tick_due_ = true;
                      if (running()) {
                        schedule_tick();
                      }
                    }));
  }

  void drive() {
    if (!started_) {
      return;
    }
    do {
      settle();
    } while (handler_ != nullptr && take_input());
    if (running() && !flushing_ && log_.changed()) {
      flush();
    }
  }

  bool take_input() {
    const bool durable = !flushing_ && !log_.changed();
    // Requests wait behind messages, which a steady run of writes would otherwise shut out.
    if (!requests_.empty() && (role_ != Role::leading || (inbox_.empty() && !handing_over_))) {
      const store::Task request = std::move(requests_.front());
      requests_.pop_front();
      request();
    } else if (running() && durable && !inbox_.empty()) {
      auto letter = std::move(inbox_.front());
      inbox_.pop_front();
      server_.receive(letter.first, std::move(letter.second));
    } else if (running() && tick_due_ && (durable || server_.is_leader())) {
      tick_due_ = false;
      server_.tick();
    } else {
      return false;
    }
    return true;
  }

  void settle() {
    notice_deposal();
    if (running() && server_.has_given_up()) {
      fail({ErrorCode::damaged,
            "the managers' log contradicts their leader's; wipe this node and add it again"});
    }
    if (running() && role_ == Role::following && server_.is_leader()) {
      role_ = Role::elected;
      server_.begin_term([this](int status) {
        if (status == 0 && running()) {
          role_ = Role::leading;
          handler_->on_leadership(true);
        }
      });
    }
    server_.finish_sends();
    // A leader's entries may travel while it syncs them. Votes and acknowledgements may not, and
    // neither may anything under a term that a crash would forget.
    const bool free =
        (!flushing_ && !log_.changed()) || (server_.is_leader() && server_.term() == durable_term_);
    while (free && running() && !outbox_.empty()) {
      auto letter = std::move(outbox_.front());
      outbox_.pop_front();
      handler_->send(letter.first, std::move(letter.second));
    }
  }

  void flush() {
    flushing_ = true;
    log_.flush(step([this, term = log_.ballot().term,
                     tell_server = server_.take_writes()](const Result<>& flushed) {
      flushing_ = false;
      if (!flushed) {
        fail(flushed.error());
      } else if (running()) {
        durable_term_ = term;
        tell_server();
      }
    }));
  }

  void fail(const Error& error) {
    if (std::exchange(failed_, true)) {
      return;
    }
    server_.stop();
    notice_deposal();
    if (handler_ != nullptr) {
      handler_->on_failure(error);
    }
  }

  /// Comes before every other call on the handler, which thus never takes a later leader's
  /// commands for its own.
  void notice_deposal() {
    if (!server_.is_leader()) {
      depose();
    }
  }

  void depose() {
    if (std::exchange(role_, Role::following) == Role::leading && handler_ != nullptr) {
      handler_->on_leadership(false);
    }
  }

  void finish(const store::Callback<>& done, const Result<>& result) {
    if (!result && result.error().code == ErrorCode::unknown_outcome) {
      depose();
    }
    if (handler_ != nullptr) {
      done(result);
    }
  }

  /// Runs `action` in the term of leadership in which it was asked for, or fails.
  void as_leader(store::Callback<> done, Action action) {
    const Term term = role_ == Role::leading ? server_.term() : 0;
    requests_.emplace_back([this, term, done = std::move(done), action = std::move(action)] {
      if (role_ == Role::leading && server_.term() == term) {
        action(done);
      } else {
        finish(done, unavailable("this manager is not the leader"));
      }
    });
    wake();
  }

  void change(store::Callback<> done, Action action) {
    as_leader(std::move(done), [this, action = std::move(action)](const store::Callback<>& reply) {
      if (std::exchange(changing_, true)) {
        finish(reply, unavailable("another change of managers is under way"));
        return;
      }
      action([this, reply](const Result<>& result) {
        changing_ = false;
        reply(result);
      });
    });
  }

  /// The log stands still meanwhile: an heir whose log falls behind would lose its election.
  void hand_over(const store::Callback<>& done) {
    handing_over_ = true;
    server_.hand_over();
    executor_.after(options_.election_timeout, step([this, done] {
                      handing_over_ = false;
                      finish(done, unavailable("a leader cannot remove itself; ask the next one"));
                    }));
  }

  std::optional<Member> find_member(NodeId id) const {
    const Members all = members();
    const auto found =
        std::find_if(all.begin(), all.end(), [id](Member each) { return each.id == id; });
    return found == all.end() ? std::nullopt : std::optional(*found);
  }

  void make_voter(NodeId id, const store::Callback<>& done) {
    const auto member = find_member(id);
    if (member && member->votes) {
      finish(done, {});
    } else if (member) {
      server_.promote(id, [this, done](int status) { finish(done, result_of(status)); });
    } else {
      server_.add(id, [this, id, done](int status) {
        if (status != 0) {
          finish(done, result_of(status));
          return;
        }
        as_leader(done, [this, id](const store::Callback<>& reply) { make_voter(id, reply); });
      });
    }
  }

  void apply(std::string_view command) override {
    notice_deposal();
    if (running()) {
      handler_->apply(command);
    }
  }

  /// Once stopped, nothing more is flushed, so what is returned then is never stored.
  std::string snapshot() override { return running() ? handler_->snapshot() : std::string(); }

  void restore(std::string_view snapshot) override {
    notice_deposal();
    if (running()) {
      handler_->restore(snapshot);
    }
  }

  void send(NodeId to, const Message& message) override {
    if (outbox_.size() < waiting_messages_max) {
      outbox_.emplace_back(to, encode(message));
    }
  }

  store::Executor& executor_;
  Options options_;
  Handler* handler_;  // null once the caller has let go
  Log log_;
  std::deque<std::pair<NodeId, Message>> inbox_;
  std::deque<std::pair<NodeId, std::string>> outbox_;
  std::deque<store::Task> requests_;
  Role role_ = Role::following;
  Term durable_term_ = 0;
  bool started_ = false;
  bool woken_ = false;
  bool tick_due_ = false;
  bool flushing_ = false;
  bool changing_ = false;
  bool handing_over_ = false;
  bool failed_ = false;
  Server server_;
};

void Driver::open(const std::shared_ptr<Driver>& driver,
                  store::Callback<std::shared_ptr<Consensus>> done) {
  driver->log_.load([driver, done = std::move(done)](const Result<>& loaded) {
    const Result<> prepared = loaded ? driver->prepare_log() : loaded;
    if (!prepared) {
      done(prepared.error());
      return;
    }
    driver->executor_.post(driver->step([self = driver.get()] { self->start(); }));
    // A handler may drop the caller's reference while libraft is on the stack.
    done(std::shared_ptr<Consensus>(driver.get(), [owned = driver](Consensus*) mutable {
      owned->handler_ = nullptr;
      owned.reset();
    }));
  });
}

}  // namespace
}  // namespace consensus

void Consensus::open(store::Executor& executor, const std::shared_ptr<store::Engine>& storage,
                     Options options, Handler& handler,
                     store::Callback<std::shared_ptr<Consensus>> done) {
  consensus::Driver::open(std::make_shared<consensus::Driver>(executor, storage, options, handler),
                          std::move(done));
}

}  // namespace fawn::actors
