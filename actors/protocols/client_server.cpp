#include "actors/protocols/client_server.hpp"

#include "actors/protocols/memcached/binary_codec.hpp"
#include "actors/protocols/memcached/text_codec.hpp"
#include "actors/protocols/resp/codec.hpp"

namespace fawn::actors {

struct ClientServer::State {
  State(store::Executor& executor, Service& service, ClientServerOptions options)
      : memcached_protocol{.refusal = "ERROR Too many open connections\r\n",
                           .choose_codec =
                               [this](char first, Login& login) {
                                 return memcached_codec(first, login);
                               },
                           .handover = std::move(options.handover)},
        resp_protocol{
            .refusal = "-ERR max number of clients reached\r\n",
            .choose_codec = [this](char,
                                   Login& login) { return resp::make_codec(resp_context, login); }},
        connections(
            executor, service,
            {options.value_bytes_max, options.connections_max, std::move(options.password)}),
        memcached_context(executor, service, connections),
        resp_context(executor, service, connections) {}

  std::unique_ptr<Codec> memcached_codec(char first, Login& login) {
    if (first == '\xFA' && memcached_protocol.handover) {
      return nullptr;
    }
    return first == memcached::binary_magic ? memcached::make_binary_codec(memcached_context, login)
                                            : memcached::make_text_codec(memcached_context, login);
  }

  const ClientProtocol memcached_protocol;
  const ClientProtocol resp_protocol;
  ConnectionSet connections;
  memcached::Context memcached_context;
  resp::Context resp_context;
};

ClientServer::ClientServer(store::Executor& executor, Service& service, ClientServerOptions options)
    : state_(std::make_unique<State>(executor, service, std::move(options))) {}

ClientServer::~ClientServer() = default;

void ClientServer::accept_memcached(std::unique_ptr<Stream> stream) {
  state_->connections.accept(std::move(stream), state_->memcached_protocol);
}

void ClientServer::accept_resp(std::unique_ptr<Stream> stream) {
  state_->connections.accept(std::move(stream), state_->resp_protocol);
}

void ClientServer::drain(store::Task done) {
  state_->connections.drain(std::move(done));
}

const ConnectionSet& ClientServer::connections() const {
  return state_->connections;
}

}  // namespace fawn::actors
