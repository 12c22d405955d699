#pragma once

#include <memory>
#include <utility>

#include "actors/runtime/actor_system.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// A typed CAF actor, behind an interface that needs no CAF header.
template <class Message>
class Mailbox {
public:
  virtual ~Mailbox() = default;
  /// Messages are handled in order, never inside this call, and dropped once the actor has stopped.
  virtual void send(Message message) = 0;
  /// Destroys the behaviour: at once, or if it is running, when it returns.
  virtual void stop() = 0;
  virtual bool stopped() const = 0;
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

  ActorRef<Message> self;  ///< Set before the first message.
};

/// Pins an actor to `executor`. Defined for the messages in actors/interfaces.hpp.
template <class Message>
ActorRef<Message> spawn(ActorSystem& system, store::Executor& executor,
                        std::unique_ptr<Behavior<Message>> behavior);

/// Stops an actor when it goes out of scope.
template <class Message>
class Supervised {
public:
  Supervised() = default;
  explicit Supervised(ActorRef<Message> actor) : actor_(std::move(actor)) {}
  Supervised(Supervised&& other) noexcept = default;
  Supervised& operator=(Supervised&& other) noexcept {
    Supervised previous(std::exchange(actor_, std::move(other.actor_)));
    return *this;
  }
  ~Supervised() {
    if (actor_) {
      actor_->stop();
    }
  }

  Mailbox<Message>* operator->() const { return actor_.get(); }
  const ActorRef<Message>& ref() const { return actor_; }
  explicit operator bool() const { return actor_ != nullptr; }

private:
  ActorRef<Message> actor_;
};

/// Visits a variant with one lambda for each alternative.
template <class... Cases>
struct Match : Cases... {
  using Cases::operator()...;
};
template <class... Cases>
Match(Cases...) -> Match<Cases...>;

}  // namespace fawn::actors
