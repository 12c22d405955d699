#include "actors/net/system_network.hpp"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <list>

#include "actors/net/resolver.hpp"

namespace fawn::actors {
namespace {

constexpr int accepts_per_turn = 64;
constexpr auto accept_pause = std::chrono::milliseconds(50);
constexpr int keepalive_idle_seconds = 60;

void set_option(int socket, int level, int name, int value) {
  setsockopt(socket, level, name, &value, sizeof value);
}

/// Accepted sockets inherit these options from their listener.
int open_socket(const Endpoint& endpoint) {
  const int socket =
      ::socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (socket >= 0) {
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket, SOL_SOCKET, SO_REUSEADDR, 1);
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, keepalive_idle_seconds);
  }
  return socket;
}

/// The poller closes the descriptor later; the peer, or the next listener, need not wait for that.
void hang_up(PollableHandle& pollable) {
  if (pollable) {
    ::shutdown(pollable->descriptor(), SHUT_RDWR);
    pollable.reset();
  }
}

class SocketStream final : public Stream, Pollable::Events {
public:
  SocketStream(EventLoop& loop, Poller& poller, int accepted)
      : loop_(loop), poller_(poller), pollable_(poller.open(accepted, *this)) {}

  SocketStream(EventLoop& loop, Poller& poller, Resolver& resolver, const Address& address)
      : loop_(loop), poller_(poller), dial_(std::make_unique<Dial>()) {
    dial_->address = address;
    resolver.resolve(address, lifetime_.guard([this](Result<Endpoints> endpoints) {
      if (!endpoints) {
        fail(endpoints.error());
        return;
      }
      dial_->endpoints = *std::move(endpoints);
      dial_next();
    }));
  }

  ~SocketStream() override { hang_up(pollable_); }

  void set_handler(Handler& handler) override {
    handler_ = &handler;
    update_reading();
  }

  void set_reading(bool reading) override {
    if (std::exchange(reading_, reading) != reading) {
      update_reading();
    }
  }

  void send(std::string_view bytes) override {
    if (dial_) {
      dial_->unsent.append(bytes);
    } else if (pollable_) {
      pollable_->send(bytes);
    }
  }

  std::size_t queued_bytes() const override {
    return dial_ ? dial_->unsent.size() : pollable_ ? pollable_->queued_bytes() : 0;
  }

private:
  struct Dial {
    Address address;
    Endpoints endpoints;  // those not yet tried
    int error_number = 0;
    std::string unsent;

    /// Keeps the failure that says most. A refusal counts only if it is all that came from the
    /// addresses that this host can use.
    void note(int number) {
      const auto rank = [](int each) {
        return each == 0 || each == EAFNOSUPPORT || each == EADDRNOTAVAIL ? 0
               : each == ECONNREFUSED                                     ? 1
                                                                          : 2;
      };
      error_number = rank(number) >= rank(error_number) ? number : error_number;
    }
    Error error() const {
      return {error_number == ECONNREFUSED ? ErrorCode::not_found : ErrorCode::unavailable,
              fmt::format("cannot connect to {}: {}", address.text(), std::strerror(error_number))};
    }
  };

  enum class Input { open, end_held, ended };

  void dial_next() {
    while (!dial_->endpoints.empty()) {
      Endpoint endpoint = dial_->endpoints.front();
      dial_->endpoints.erase(dial_->endpoints.begin());
      const int socket = open_socket(endpoint);
      if (socket >= 0 &&
          (::connect(socket, endpoint.get(), endpoint.bytes) == 0 || errno == EINPROGRESS)) {
        pollable_ = poller_.open(socket, *this);
        pollable_->await(POLLOUT);
        return;
      }
      dial_->note(errno);
      ::close(socket);
    }
    fail(dial_->error());
  }

  void on_ready() override {
    int number = 0;
    socklen_t bytes = sizeof number;
    getsockopt(pollable_->descriptor(), SOL_SOCKET, SO_ERROR, &number, &bytes);
    if (number != 0) {
      dial_->note(number);
      dial_next();
      return;
    }
    pollable_->send(dial_->unsent);
    dial_.reset();
    update_reading();
  }

  bool delivering() const { return handler_ != nullptr && reading_; }

  void update_reading() {
    const bool holding = !held_.empty() || input_ == Input::end_held;
    if (pollable_ && !dial_) {
      pollable_->set_receiving(delivering() && !holding && input_ == Input::open);
    }
    if ((holding && delivering()) || (held_error_ && handler_ != nullptr)) {
      loop_.post(lifetime_.guard([this] { deliver_held(); }));
    }
  }

  /// Makes one call on the handler, last, because the handler may destroy the stream.
  void deliver_held() {
    if (held_error_) {
      const auto error = std::move(held_error_);
      handler_->on_error(*error);
    } else if (delivering() && !held_.empty()) {
      const std::string bytes = std::exchange(held_, {});
      update_reading();
      handler_->on_bytes(bytes);
    } else if (delivering() && input_ == Input::end_held) {
      input_ = Input::ended;
      handler_->on_end();
    }
  }

  void on_received(std::string_view bytes) override {
    if (!bytes.empty() && delivering() && held_.empty()) {
      handler_->on_bytes(bytes);
      return;
    }
    held_.append(bytes);
    if (bytes.empty()) {
      input_ = Input::end_held;
    }
    update_reading();
  }

  void on_sent_all() override {
    if (handler_ != nullptr) {
      handler_->on_drained();
    }
  }

  void on_failed(int number) override {
    fail({ErrorCode::io, fmt::format("the connection broke: {}", std::strerror(number))});
  }

  void fail(Error error) {
    hang_up(pollable_);
    dial_.reset();
    held_.clear();
    input_ = Input::ended;
    held_error_ = std::make_unique<Error>(std::move(error));
    update_reading();
  }

  EventLoop& loop_;
  Poller& poller_;
  PollableHandle pollable_;     // null before the first attempt and after a failure
  std::unique_ptr<Dial> dial_;  // until the connection is made
  Handler* handler_ = nullptr;
  bool reading_ = true;
  Input input_ = Input::open;
  std::string held_;  // what the kernel had already received when reading was turned off
  std::unique_ptr<Error> held_error_;
  store::Lifetime lifetime_;
};

/// Descriptors are handed out lowest first, so turning away connections that get a high one keeps
/// the rest for the store's files and for connections to other nodes.
int accepted_descriptor_max() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const auto count = static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1 << 30));
  return count - std::min(count / 4, 4096);
}

class SocketListener final : public Listener, Pollable::Events {
public:
  SocketListener(EventLoop& loop, Poller& poller, Address address, Network::Accept accept)
      : loop_(loop), poller_(poller), address_(std::move(address)), accept_(std::move(accept)) {}

  ~SocketListener() override { std::for_each(pollables_.begin(), pollables_.end(), hang_up); }

  Address address() const override { return address_; }

  /// Yields 0 or an errno.
  int bind(Endpoint endpoint) {
    endpoint.set_port(address_.port);
    const int socket = open_socket(endpoint);
    if (socket >= 0 && endpoint.storage.ss_family == AF_INET6) {
      set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    }
    if (socket < 0 || ::bind(socket, endpoint.get(), endpoint.bytes) != 0 ||
        ::listen(socket, SOMAXCONN) != 0 ||
        getsockname(socket, endpoint.get(), &endpoint.bytes) != 0) {
      const int number = errno;
      ::close(socket);
      return number;
    }
    address_.port = endpoint.port();
    pollables_.push_back(poller_.open(socket, *this));
    pollables_.back()->await(POLLIN);
    return 0;
  }

private:
  void on_ready() override {
    for (const PollableHandle& pollable : pollables_) {
      if (accept_from(pollable->descriptor())) {
        pollable->await(POLLIN);
      } else {
        loop_.after(accept_pause,
                    lifetime_.guard([paused = pollable.get()] { paused->await(POLLIN); }));
      }
    }
  }

  /// False if the process is out of descriptors or memory, when asking again at once would spin.
  bool accept_from(int listening) {
    for (int i = 0; i < accepts_per_turn; ++i) {
      const int socket = accept4(listening, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
      if (socket < 0) {
        return errno != EMFILE && errno != ENFILE && errno != ENOBUFS && errno != ENOMEM;
      }
      if (socket >= descriptor_max_) {
        ::close(socket);
        continue;
      }
      // Posted, so that the callback may destroy the listener.
      accepted_.push_back(std::make_unique<SocketStream>(loop_, poller_, socket));
      loop_.post(lifetime_.guard([this, accept = accept_] {
        auto stream = std::move(accepted_.front());
        accepted_.pop_front();
        accept(std::move(stream));
      }));
    }
    return true;
  }

  EventLoop& loop_;
  Poller& poller_;
  Address address_;
  Network::Accept accept_;
  std::vector<PollableHandle> pollables_;
  std::list<std::unique_ptr<Stream>> accepted_;
  int descriptor_max_ = accepted_descriptor_max();
  store::Lifetime lifetime_;
};

Error listen_error(const Address& address, int number) {
  const char* cause = number == EADDRINUSE      ? "the port is already in use; choose another"
                      : number == EADDRNOTAVAIL ? "it is not an address of this host"
                                                : std::strerror(number);
  return {number == EADDRINUSE ? ErrorCode::already_exists : ErrorCode::io,
          fmt::format("cannot listen on {}: {}", address.text(), cause)};
}

class SystemNetwork final : public Network {
public:
  SystemNetwork(EventLoop& loop, Poller& poller) : loop_(loop), poller_(poller), resolver_(loop) {}

  Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) override {
    const auto endpoints = resolve_now(address);
    if (!endpoints) {
      return endpoints.error();
    }
    auto listener = std::make_unique<SocketListener>(loop_, poller_, address, std::move(accept));
    std::size_t unusable = 0;
    for (const Endpoint& endpoint : *endpoints) {
      const int number = listener->bind(endpoint);
      // localhost has an IPv6 address even where IPv6 is turned off.
      const bool skip = number == EADDRNOTAVAIL || number == EAFNOSUPPORT;
      if (skip ? ++unusable == endpoints->size() : number != 0) {
        return listen_error(address, number);
      }
    }
    return std::unique_ptr<Listener>(std::move(listener));
  }

  std::unique_ptr<Stream> connect(const Address& address) override {
    return std::make_unique<SocketStream>(loop_, poller_, resolver_, address);
  }

private:
  EventLoop& loop_;
  Poller& poller_;
  Resolver resolver_;
};

}  // namespace

std::unique_ptr<Network> make_system_network(EventLoop& loop, Poller& poller) {
  return std::make_unique<SystemNetwork>(loop, poller);
}

}  // namespace fawn::actors
