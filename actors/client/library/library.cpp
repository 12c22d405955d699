// fawn::Client: between the installed header's words and operations.

#include <fmt/core.h>

#include <algorithm>
#include <future>

#include "actors/access/secret.hpp"
#include "actors/client/library/client_thread.hpp"
#include "actors/item/options.hpp"
#include "fawn/client.hpp"
#include "store/fallible.hpp"

namespace fawn {
namespace {

using actors::ClientThread;
using actors::Operation;
using actors::Outcome;
using Clock = ClientThread::Clock;
using std::chrono::milliseconds;

/// Keeps sums of times from overflowing.
constexpr milliseconds wait_max = std::chrono::days(365);
/// A front-end answers within its --request-timeout, so a shorter wait would drop sound
/// connections.
constexpr milliseconds connection_timeout_min{10'000};

Operation keyed(std::string_view key, Operation::Kind kind = Operation::Kind::get) {
  return {.kind = kind, .key = std::string(key)};
}

Operation storing(const Client::Item& item) {
  Operation operation{
      .kind = Operation::Kind::set, .key = std::string(item.key), .value = std::string(item.value)};
  if (item.expires) {
    // 0 would be never.
    operation.expires_ms = std::max<std::int64_t>(
        std::chrono::floor<milliseconds>(item.expires->time_since_epoch()).count(), 1);
  }
  return operation;
}

Operation swapping(const Client::Item& item, Client::Version expected) {
  Operation operation = storing(item);
  if (expected == Client::absent) {
    operation.kind = Operation::Kind::add;
  } else {
    operation.options = actors::option::compare;
    operation.cas = expected;
  }
  return operation;
}

Client::Expiry expiry_of(std::int64_t unix_ms) {
  using Time = std::chrono::system_clock::time_point;
  constexpr auto latest = std::chrono::floor<milliseconds>(Time::duration::max());
  return unix_ms == 0 ? Client::Expiry() : Time(std::min(milliseconds(unix_ms), latest));
}

Client::Found as_found(Outcome& outcome) {
  std::optional<Client::Entry> entry;
  if (outcome.status == Outcome::Status::ok) {
    entry = Client::Entry{std::move(outcome.value), outcome.cas, expiry_of(outcome.expires_ms)};
  }
  return entry;
}

Client::Stored as_stored(Outcome& outcome) {
  return outcome.cas;
}

Client::Erased as_erased(Outcome& outcome) {
  return outcome.status == Outcome::Status::ok;
}

Client::Swapped as_swapped(Outcome& outcome) {
  return outcome.status == Outcome::Status::ok ? std::optional(outcome.cas) : std::nullopt;
}

template <class Answer>
using Interpret = Answer (*)(Outcome&);

template <class Answer>
Answer answer_of(Result<Outcome>& result, Interpret<Answer> interpret) {
  if (!result) {
    return result.error();
  }
  if (result->status == Outcome::Status::too_large) {
    return Error{ErrorCode::invalid_argument,
                 "the value is past the --max-value-size of the front-end that owns the key"};
  }
  return interpret(*result);
}

Error would_wait_for_itself() {
  return {ErrorCode::invalid_argument,
          "a callback cannot make a blocking call; use the asynchronous one"};
}

Result<actors::Dispatcher::Options> dispatcher_options(const Client::Options& options) {
  if (options.cluster.empty() || options.timeout <= milliseconds(0)) {
    return Error{ErrorCode::invalid_argument, "a client needs an address, and a timeout above 0"};
  }
  if (options.password.size() > actors::secret_bytes_max) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("a password has at most {} bytes", actors::secret_bytes_max)};
  }
  actors::Dispatcher::Options made{
      .password = options.password,
      .timeout = std::clamp(options.timeout, connection_timeout_min, wait_max)};
  for (const std::string& text : options.cluster) {
    const auto address = actors::Address::parse(text);
    if (!address) {
      return Error{ErrorCode::invalid_argument,
                   fmt::format("cluster address '{}': {}", text, address.error().message)};
    }
    made.seeds.push_back(*address);
  }
  return made;
}

}  // namespace

class Client::Implementation {
public:
  Implementation(std::unique_ptr<actors::EventLoop> loop,
                 std::shared_ptr<const actors::TlsContext> tls,
                 actors::Dispatcher::Options dispatch, const Options& options)
      : timeout_(std::min(options.timeout, wait_max)),
        thread_(std::move(loop), std::move(tls), std::move(dispatch), options.pending_bytes_max) {}

  template <class Answer>
  void start(Operation operation, Interpret<Answer> interpret, Done<Answer> done,
             Deadline deadline) {
    thread_.submit(
        1, [&operation](std::size_t) { return std::move(operation); }, resolve(deadline),
        [interpret, done = std::move(done)](std::size_t, Result<Outcome> result) {
          if (done) {
            done(answer_of(result, interpret));
          }
        });
  }

  template <class Answer>
  void start_all(std::size_t count, const ClientThread::Make& make, Interpret<Answer> interpret,
                 Done<std::vector<Answer>> done, Deadline deadline) {
    const auto answers = std::make_shared<std::vector<Answer>>(count, Error{});
    const auto deliver = [answers, done = std::move(done)] {
      if (done) {
        done(std::move(*answers));
      }
    };
    if (count == 0) {
      return thread_.post(deliver);
    }
    thread_.submit(count, make, resolve(deadline),
                   [answers, interpret, deliver, left = count](std::size_t index,
                                                               Result<Outcome> result) mutable {
                     (*answers)[index] = answer_of(result, interpret);
                     if (--left == 0) {
                       deliver();
                     }
                   });
  }

  /// Gives `begin` a callback, and waits for what it is called with.
  template <class Answer, class Begin>
  Answer await(const Begin& begin, std::size_t count = 1) {
    if (thread_.is_current()) {
      if constexpr (std::is_convertible_v<Error, Answer>) {
        return would_wait_for_itself();
      } else {
        return Answer(count, would_wait_for_itself());
      }
    }
    const auto promise = std::make_shared<std::promise<Answer>>();
    auto future = promise->get_future();
    begin([promise](Answer answer) { promise->set_value(std::move(answer)); });
    return future.get();
  }

private:
  Clock::time_point resolve(Deadline deadline) const {
    const Clock::time_point now = Clock::now();
    return std::clamp<Clock::time_point>(deadline.value_or(now + timeout_), now, now + wait_max);
  }

  milliseconds timeout_;
  ClientThread thread_;
};

Result<Client> Client::open(const Options& options) {
  FAWN_LET_OR_RETURN(dispatch, dispatcher_options(options));
  FAWN_LET_OR_RETURN(tls, options.tls_dir.empty() ? std::shared_ptr<const actors::TlsContext>()
                                                  : actors::TlsContext::load(options.tls_dir));
  FAWN_LET_OR_RETURN(loop, actors::EventLoop::create_for_library());
  return Client(std::make_unique<Implementation>(*std::move(loop), *std::move(tls),
                                                 *std::move(dispatch), options));
}

Client::Client(std::unique_ptr<Implementation> implementation)
    : implementation_(std::move(implementation)) {}
Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

void Client::async_get(std::string_view key, Done<Found> done, Deadline deadline) {
  implementation_->start(keyed(key), as_found, std::move(done), deadline);
}

void Client::async_put(const Item& item, Done<Stored> done, Deadline deadline) {
  implementation_->start(storing(item), as_stored, std::move(done), deadline);
}

void Client::async_erase(std::string_view key, Done<Erased> done, Deadline deadline) {
  implementation_->start(keyed(key, Operation::Kind::erase), as_erased, std::move(done), deadline);
}

void Client::async_cas(const Item& item, Version expected, Done<Swapped> done, Deadline deadline) {
  implementation_->start(swapping(item, expected), as_swapped, std::move(done), deadline);
}

void Client::async_multi_get(std::span<const std::string_view> keys, Done<std::vector<Found>> done,
                             Deadline deadline) {
  implementation_->start_all(
      keys.size(), [keys](std::size_t i) { return keyed(keys[i]); }, as_found, std::move(done),
      deadline);
}

void Client::async_multi_put(std::span<const Item> items, Done<std::vector<Stored>> done,
                             Deadline deadline) {
  implementation_->start_all(
      items.size(), [items](std::size_t i) { return storing(items[i]); }, as_stored,
      std::move(done), deadline);
}

Client::Found Client::get(std::string_view key, Deadline deadline) {
  return implementation_->await<Found>(
      [&](auto done) { async_get(key, std::move(done), deadline); });
}

Client::Stored Client::put(const Item& item, Deadline deadline) {
  return implementation_->await<Stored>(
      [&](auto done) { async_put(item, std::move(done), deadline); });
}

Client::Erased Client::erase(std::string_view key, Deadline deadline) {
  return implementation_->await<Erased>(
      [&](auto done) { async_erase(key, std::move(done), deadline); });
}

Client::Swapped Client::cas(const Item& item, Version expected, Deadline deadline) {
  return implementation_->await<Swapped>(
      [&](auto done) { async_cas(item, expected, std::move(done), deadline); });
}

std::vector<Client::Found> Client::multi_get(std::span<const std::string_view> keys,
                                             Deadline deadline) {
  return implementation_->await<std::vector<Found>>(
      [&](auto done) { async_multi_get(keys, std::move(done), deadline); }, keys.size());
}

std::vector<Client::Stored> Client::multi_put(std::span<const Item> items, Deadline deadline) {
  return implementation_->await<std::vector<Stored>>(
      [&](auto done) { async_multi_put(items, std::move(done), deadline); }, items.size());
}

}  // namespace fawn
