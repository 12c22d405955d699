#pragma once

#include <cstdio>
#include <map>
#include <memory>
#include <utility>

#include "actors/runtime/actor_system.hpp"
#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// A CAF actor, behind an interface that needs no CAF header.
class Actor {
public:
  virtual ~Actor() = default;
  /// For the actor itself: it takes no further message, and ends in a later turn.
  virtual void quit(Result<> why = {}) = 0;
  /// For its parent: it ends at once, or if it is running, when it returns.
  virtual void stop() = 0;
  virtual bool stopped() const = 0;
};

template <class Message>
class Mailbox : public Actor {
public:
  /// Messages are handled in order, never inside this call, and dropped once the actor has stopped.
  virtual void send(Message message) = 0;
};

template <class Message>
using ActorRef = std::shared_ptr<Mailbox<Message>>;

/// The plain class inside an actor.
template <class Accepted>
class Behavior {
public:
  using Message = Accepted;

  virtual ~Behavior() = default;
  virtual void receive(Message& message) = 0;
  /// Hears of a packet that could not be read. The actor goes on with its next message.
  virtual void on_malformed(const std::string& line) {
    std::fprintf(stderr, "fawn: %s\n", line.c_str());
  }

  ActorRef<Message> self;  ///< Set before the first message.
};

/// Pins an actor to `executor`. actors/interfaces.cpp defines it for each interface.
template <class Message>
ActorRef<Message> spawn(ActorSystem& system, store::Executor& executor,
                        std::unique_ptr<Behavior<Message>> behavior, store::Callback<> on_end);

/// Starts a parent's children, and monitors them. Those that are left end with it, youngest first.
class Supervisor {
public:
  Supervisor(ActorSystem& system, store::Executor& executor)
      : system_(system), executor_(executor) {}
  ~Supervisor() {
    while (!children_.empty()) {
      children_.extract(std::prev(children_.end())).mapped()->stop();
    }
  }

  /// `on_end` is the one consequence of the child's end, however that comes. It is called once the
  /// behaviour is destroyed, with the error that the child quit for, if any.
  template <class Child>
  auto start(std::unique_ptr<Child> child, store::Callback<> on_end = {}) {
    const auto ended = [this, id = ++births_, on_end = std::move(on_end)](const Result<>& why) {
      children_.erase(id);
      on_end ? on_end(why) : void();
    };
    auto actor = spawn<typename Child::Message>(system_, executor_, std::move(child),
                                                lifetime_.guard(ended));
    children_.emplace(births_, actor);
    return actor;
  }

private:
  ActorSystem& system_;
  store::Executor& executor_;
  std::map<std::uint64_t, std::shared_ptr<Actor>> children_;
  std::uint64_t births_ = 0;
  store::Lifetime lifetime_;
};

/// Visits a variant with one lambda for each alternative.
template <class... Cases>
struct Match : Cases... {
  using Cases::operator()...;
};
template <class... Cases>
Match(Cases...) -> Match<Cases...>;

}  // namespace fawn::actors
