#pragma once

#include <vector>

#include "sim/manual_executor.hpp"
#include "tools/http/server.hpp"

namespace fawn::tools::http {

/// A client's end of a connection, in virtual time.
struct Visitor {
  actors::Stream::Handler* server = nullptr;  ///< Null once the server has closed.
  std::string received;
};

/// A server whose requests wait in `requests` until a test answers them.
struct Rig {
  class Pipe final : public actors::Stream {
  public:
    explicit Pipe(std::shared_ptr<Visitor> visitor) : visitor_(std::move(visitor)) {}
    ~Pipe() override { visitor_->server = nullptr; }
    void set_handler(Handler& handler) override { visitor_->server = &handler; }
    void send(std::string_view bytes) override { visitor_->received += bytes; }
    std::size_t queued_bytes() const override { return 0; }
    void set_reading(bool /*reading*/) override {}

  private:
    std::shared_ptr<Visitor> visitor_;
  };

  std::shared_ptr<Visitor> connect() {
    auto visitor = std::make_shared<Visitor>();
    server.accept(std::make_unique<Pipe>(visitor));
    return visitor;
  }

  std::shared_ptr<Visitor> send(std::string_view bytes, std::size_t piece_bytes = 1 << 20) {
    auto visitor = connect();
    for (std::size_t sent = 0; sent < bytes.size(); sent += piece_bytes) {
      visitor->server->on_bytes(bytes.substr(sent, piece_bytes));
    }
    return visitor;
  }

  sim::ManualExecutor executor;
  std::vector<std::pair<Request, Server::Respond>> requests;
  std::vector<std::string> refusals;
  Server server{executor,
                {[this](const Request& request, Server::Respond respond) {
                   requests.emplace_back(request, std::move(respond));
                 },
                 [this](std::string_view cause) { refusals.emplace_back(cause); }}};
};

}  // namespace fawn::tools::http
