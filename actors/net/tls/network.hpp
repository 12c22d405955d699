#pragma once

#include "actors/net/tls/context.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// For listeners only.
struct TlsAdmission {
  /// Otherwise a client may come without one. A bad one is always refused.
  bool certificate_required = true;
  /// Hears one line for each client that is turned away.
  std::function<void(const std::string&)> on_refusal;
  store::Duration handshake_time = std::chrono::seconds(5);
  /// Past this many at a listener the oldest is closed, so that idle ones cannot lock others out.
  std::size_t handshakes_max = 4096;
};

class TlsNetwork : public Network {
public:
  /// For streams of the inner network that were accepted elsewhere. What it yields takes each
  /// through its handshake, and then gives it to `accept`.
  virtual Accept guard(Accept accept) = 0;
};

/// `inner` with TLS on every connection. A listener yields a stream once its handshake has ended.
/// The network must outlive its streams and listeners.
std::unique_ptr<TlsNetwork> make_tls_network(store::Executor& executor, Network& inner,
                                             std::shared_ptr<const TlsContext> context,
                                             TlsAdmission admission = {});

}  // namespace fawn::actors
