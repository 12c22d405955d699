#include "actors/net/tls/network.hpp"

#include <map>

#include "actors/net/tls/stream.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

constexpr std::chrono::seconds parting_time{1};

/// Keeps a connection for as long as its last bytes need.
class Parting final : Stream::Handler {
public:
  Parting(std::unique_ptr<Stream> stream, TlsStream::Farewell farewell, store::Task done)
      : stream_(std::move(stream)), farewell_(farewell), done_(std::move(done)) {
    stream_->set_handler(*this);
    stream_->set_reading(true);
  }

private:
  void on_bytes(std::string_view /*bytes*/) override {}
  void on_drained() override { farewell_ == TlsStream::Farewell::close ? finish() : void(); }
  void on_end() override {
    farewell_ = TlsStream::Farewell::close;
    stream_->queued_bytes() == 0 ? finish() : void();
  }
  void on_error(const Error& /*error*/) override { finish(); }
  void finish() { std::exchange(done_, nullptr)(); }

  std::unique_ptr<Stream> stream_;
  TlsStream::Farewell farewell_;
  store::Task done_;
};

/// The handshakes under way at one listener.
class Handshakes {
public:
  Handshakes(TlsStream::Shared& shared, const TlsAdmission& admission, Network::Accept accept)
      : shared_(shared), admission_(admission), accept_(std::move(accept)) {}

  void begin(std::unique_ptr<Stream> stream) {
    if (handshakes_.size() >= admission_.handshakes_max) {
      end(handshakes_.begin()->first,
          Error{ErrorCode::foreign, "too many TLS handshakes were unfinished"});
    }
    const std::uint64_t number = ++begun_;
    handshakes_[number] = std::make_unique<TlsStream>(
        shared_, std::move(stream), admission_.certificate_required,
        [this, number](const Result<>& shaken) { end(number, shaken); });
    shared_.executor.after(admission_.handshake_time, lifetime_.guard([this, number] {
      end(number, Error{ErrorCode::foreign, "it did not finish the TLS handshake in time"});
    }));
  }

private:
  void end(std::uint64_t number, const Result<>& shaken) {
    auto handshake = handshakes_.extract(number);
    if (!handshake) {
      return;
    }
    if (shaken) {
      const Network::Accept accept = accept_;  // It may destroy the listener.
      return accept(std::move(handshake.mapped()));
    }
    // One that leaves by itself, as a load balancer's check does, has not been refused.
    if (shaken.error().code == ErrorCode::foreign && admission_.on_refusal) {
      admission_.on_refusal(refusal_line(*handshake.mapped(), shaken.error().message));
    }
  }

  TlsStream::Shared& shared_;
  const TlsAdmission& admission_;
  Network::Accept accept_;
  std::map<std::uint64_t, std::unique_ptr<TlsStream>> handshakes_;
  std::uint64_t begun_ = 0;
  store::Lifetime lifetime_;
};

class SecuredNetwork final : public TlsNetwork {
public:
  SecuredNetwork(store::Executor& executor, Network& inner,
                 std::shared_ptr<const TlsContext> context, TlsAdmission admission)
      : inner_(inner),
        admission_(std::move(admission)),
        shared_{executor, std::move(context),
                [this](auto stream, auto farewell) { part_with(std::move(stream), farewell); }} {}

  Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) override {
    return inner_.listen(address, guard(std::move(accept)));
  }

  Accept guard(Accept accept) override {
    return [handshakes = std::make_shared<Handshakes>(shared_, admission_, std::move(accept))](
               std::unique_ptr<Stream> stream) { handshakes->begin(std::move(stream)); };
  }

  std::unique_ptr<Stream> connect(const Address& address) override {
    return std::make_unique<TlsStream>(shared_, inner_.connect(address), address.host);
  }

private:
  void part_with(std::unique_ptr<Stream> stream, TlsStream::Farewell farewell) {
    const store::Task forget = [this, number = ++parted_] { partings_.erase(number); };
    partings_.try_emplace(parted_, std::move(stream), farewell, forget);
    shared_.executor.after(parting_time, lifetime_.guard(forget));
  }

  Network& inner_;
  TlsAdmission admission_;
  TlsStream::Shared shared_;
  std::map<std::uint64_t, Parting> partings_;
  std::uint64_t parted_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<TlsNetwork> make_tls_network(store::Executor& executor, Network& inner,
                                             std::shared_ptr<const TlsContext> context,
                                             TlsAdmission admission) {
  return std::make_unique<SecuredNetwork>(executor, inner, std::move(context),
                                          std::move(admission));
}

}  // namespace fawn::actors
