#pragma once

#include <vector>

#include "actors/host.hpp"
#include "tools/http/server.hpp"

namespace fawn::tools {

/// What --http serves. It works only when asked, and shows no key and no value.
class Monitor {
public:
  /// With a `password`, only the two health checks are open to all.
  Monitor(store::Executor& executor, actors::Host& host, actors::Observer& observer,
          std::string password);

  void accept(std::unique_ptr<actors::Stream> stream) { server_.accept(std::move(stream)); }
  /// The host drains, so it is no longer ready.
  void on_stopping() { stopping_ = true; }

private:
  void on_request(const http::Request& request, http::Server::Respond respond);
  http::Response readiness() const;
  void send_state(http::Server::Respond respond);
  void on_overview(const Result<actors::Overview>& overview);

  store::Executor& executor_;
  actors::Host& host_;
  actors::Observer& observer_;
  const std::string password_;
  bool stopping_ = false;
  std::vector<http::Server::Respond> awaiting_state_;
  http::Response state_;
  store::Instant state_expires_;
  http::Server server_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::tools
