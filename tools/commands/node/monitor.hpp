#pragma once

#include <vector>

#include "actors/node/host.hpp"
#include "tools/cli/options.hpp"
#include "tools/http/server.hpp"

namespace fawn::tools {

struct HttpOptions {
  void declare(Options& options);

  std::optional<actors::Address> address;
  bool given = false;    ///< A default port that is taken gives way to a free one.
  std::string password;  ///< With one, only the two health checks are open to all.
};

/// What --http serves. It works only when asked, and shows no key and no value.
class Monitor {
public:
  Monitor(store::Executor& executor, actors::Observer& observer, HttpOptions options);

  /// Under `tls`, a client needs a certificate unless there is a password. Yields the page's URL.
  Result<std::string> listen(actors::Network& network,
                             std::shared_ptr<const actors::TlsContext> tls);
  /// Before the loop runs. The port is bound first, so that a mistake in it changes no directory.
  void watch(actors::Host& host) { host_ = &host; }
  /// The host drains, so it is no longer ready.
  void on_stopping() { stopping_ = true; }

private:
  void note_refusal(std::string_view cause);
  void on_request(const http::Request& request, http::Server::Respond respond);
  http::Response readiness() const;
  void send_state(http::Server::Respond respond);
  void on_overview(const Result<actors::Overview>& overview);

  store::Executor& executor_;
  actors::Host* host_ = nullptr;
  actors::Observer& observer_;
  const HttpOptions options_;
  bool refuses_foreign_hosts_ = false;
  bool stopping_ = false;
  std::vector<http::Server::Respond> awaiting_state_;
  http::Response state_;
  store::Instant state_expires_;
  std::unique_ptr<actors::Network> tls_network_;
  http::Server server_;
  std::unique_ptr<actors::Listener> listener_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::tools
