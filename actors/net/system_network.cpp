#include "actors/net/system_network.hpp"

#include <fcntl.h>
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
#include <map>
#include <thread>

#include "actors/net/holding_stream.hpp"
#include "actors/net/pollers/poller.hpp"
#include "actors/net/resolver.hpp"
#include "actors/ring/striping.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

constexpr int accepts_per_turn = 64;
constexpr auto accept_pause = std::chrono::milliseconds(50);
constexpr int keepalive_idle_seconds = 60;

/// A caller that has said nothing by then is served at home.
constexpr auto naming_time = std::chrono::milliseconds(50);
constexpr std::size_t silent_callers_max = 256;

std::optional<unsigned> core_named_by(char byte) {
  const unsigned core = static_cast<unsigned char>(byte) - first_core_byte;
  return core < shards_max ? std::optional(core) : std::nullopt;
}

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

/// The kernel frees a killed process's io_uring, and the ports that it holds, only a moment after
/// the process has gone. So a port that is in use is given that moment.
int bind_patiently(int socket, Endpoint& endpoint) {
  for (int retries_left = 30;; --retries_left) {
    const int result = ::bind(socket, endpoint.get(), endpoint.bytes);
    if (result == 0 || errno != EADDRINUSE || retries_left == 0) {
      return result;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

/// The poller closes the descriptor later; the peer, or the next listener, need not wait for that.
void hang_up(PollableHandle& pollable) {
  if (pollable) {
    ::shutdown(pollable->descriptor(), SHUT_RDWR);
    pollable.reset();
  }
}

class SocketStream final : public HoldingStream, Pollable::Events {
public:
  SocketStream(store::Executor& loop, Poller& poller, int accepted, bool named)
      : HoldingStream(loop),
        poller_(poller),
        pollable_(poller.open(accepted, *this)),
        may_be_named_(named) {}

  SocketStream(store::Executor& loop, Poller& poller, Resolver& resolver, const Address& address)
      : HoldingStream(loop), poller_(poller), dial_(std::make_unique<Dial>()) {
    dial_->address = address;
    resolver.resolve(address, lifetime_.guard([this](Result<Endpoints> endpoints) {
      if (!endpoints) {
        give_up(endpoints.error());
        return;
      }
      dial_->endpoints = *std::move(endpoints);
      dial_next();
    }));
  }

  ~SocketStream() override { hang_up(pollable_); }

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

  std::string remote_host() const override {
    return pollable_ ? remote_host_of(pollable_->descriptor()) : std::string();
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
    give_up(dial_->error());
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

  void want_input(bool wanted) override {
    if (pollable_ && !dial_) {
      pollable_->set_receiving(wanted);
    }
  }

  void on_received(std::string_view bytes) override {
    if (std::exchange(may_be_named_, false) && !bytes.empty() && core_named_by(bytes.front())) {
      bytes.remove_prefix(1);
      if (bytes.empty()) {
        return;
      }
    }
    arrive(bytes);
  }

  void on_sent_all() override { report_drained(); }
  void on_failed(int number) override {
    give_up({ErrorCode::io, fmt::format("the connection broke: {}", std::strerror(number))});
  }

  void give_up(Error error) {
    hang_up(pollable_);
    dial_.reset();
    fail(std::move(error));
  }

  Poller& poller_;
  PollableHandle pollable_;     // null before the first attempt and after a failure
  std::unique_ptr<Dial> dial_;  // until the connection is made
  bool may_be_named_ = false;
};

/// Descriptors are handed out lowest first, so turning away connections that get a high one keeps
/// the rest for the store's files and for connections to other nodes.
int accepted_descriptor_max() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const auto count = static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1 << 30));
  return count - std::min(count / 4, 4096);
}

/// Holds an accepted socket until it has a byte to look at.
class SilentCaller final : Pollable::Events {
public:
  SilentCaller(Poller& poller, store::Descriptor socket, int copy, store::Task on_input)
      : socket_(std::move(socket)),
        on_input_(std::move(on_input)),
        watched_(poller.open(copy, *this)) {
    watched_->await(POLLIN);
  }

  store::Descriptor take() { return std::move(socket_); }

private:
  void on_ready() override { on_input_(); }

  store::Descriptor socket_;
  store::Task on_input_;
  PollableHandle watched_;  // a copy of the descriptor, which the poller closes in its own time
};

/// Nothing while the socket is silent.
std::optional<unsigned> peek_core(const store::Descriptor& socket) {
  char byte = 0;
  if (::recv(socket.get(), &byte, 1, MSG_PEEK | MSG_DONTWAIT) < 0 && errno == EAGAIN) {
    return std::nullopt;
  }
  return core_named_by(byte).value_or(0);
}

class SocketListener final : public Listener, Pollable::Events {
public:
  SocketListener(store::Executor& loop, Poller& poller, Address address, bool named,
                 SocketNetwork::AcceptSocket accept)
      : loop_(loop),
        poller_(poller),
        address_(std::move(address)),
        is_named_(named),
        accept_(std::move(accept)) {}

  ~SocketListener() override { std::for_each(pollables_.begin(), pollables_.end(), hang_up); }

  Address address() const override { return address_; }

  /// Yields 0 or an errno.
  int bind(Endpoint endpoint) {
    endpoint.set_port(address_.port);
    const int socket = open_socket(endpoint);
    if (socket >= 0 && endpoint.storage.ss_family == AF_INET6) {
      set_option(socket, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    }
    if (socket < 0 || bind_patiently(socket, endpoint) != 0 || ::listen(socket, SOMAXCONN) != 0 ||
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
      hear_name(store::Descriptor(socket));
    }
    return true;
  }

  void hear_name(store::Descriptor socket) {
    const std::optional<unsigned> core = is_named_ ? peek_core(socket) : 0;
    const int copy =
        core || silent_.size() >= silent_callers_max ? -1 : fcntl(socket.get(), F_DUPFD_CLOEXEC, 0);
    if (copy < 0) {
      return hand_on(std::move(socket), core.value_or(0));
    }
    const store::Task go_on = lifetime_.guard([this, number = ++callers_] {
      if (const auto caller = silent_.extract(number)) {
        store::Descriptor heard = caller.mapped().take();
        const unsigned named = peek_core(heard).value_or(0);
        hand_on(std::move(heard), named);
      }
    });
    silent_.try_emplace(callers_, poller_, std::move(socket), copy,
                        [this, go_on] { loop_.post(go_on); });
    loop_.after(naming_time, go_on);
  }

  /// Posted, so that the callback may destroy the listener.
  void hand_on(store::Descriptor socket, unsigned core) {
    accepted_.push_back(std::move(socket));
    loop_.post(lifetime_.guard([this, core, accept = accept_] {
      auto first = std::move(accepted_.front());
      accepted_.pop_front();
      accept(std::move(first), core);
    }));
  }

  store::Executor& loop_;
  Poller& poller_;
  Address address_;
  bool is_named_;
  SocketNetwork::AcceptSocket accept_;
  std::map<std::uint64_t, SilentCaller> silent_;
  std::uint64_t callers_ = 0;
  std::vector<PollableHandle> pollables_;
  std::list<store::Descriptor> accepted_;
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

class SystemNetwork final : public SocketNetwork {
public:
  SystemNetwork(store::Executor& loop, store::Remote remote, Poller& poller)
      : loop_(loop), poller_(poller), resolver_(loop, std::move(remote)) {}

  Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) override {
    return listen_for_sockets(
        address, false, [this, accept = std::move(accept)](store::Descriptor socket, unsigned) {
          accept(adopt(std::move(socket), false));
        });
  }

  std::unique_ptr<Stream> adopt(store::Descriptor socket, bool named) override {
    return std::make_unique<SocketStream>(loop_, poller_, socket.release(), named);
  }

  Result<std::unique_ptr<Listener>> listen_for_sockets(const Address& address, bool named,
                                                       AcceptSocket accept) override {
    FAWN_LET_OR_RETURN(endpoints, resolve_now(address));
    auto listener =
        std::make_unique<SocketListener>(loop_, poller_, address, named, std::move(accept));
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
  store::Executor& loop_;
  Poller& poller_;
  Resolver resolver_;
};

}  // namespace

std::unique_ptr<SocketNetwork> make_system_network(store::Executor& loop, store::Remote remote,
                                                   Poller& poller) {
  return std::make_unique<SystemNetwork>(loop, std::move(remote), poller);
}

}  // namespace fawn::actors
