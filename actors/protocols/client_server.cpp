#include "actors/protocols/client_server.hpp"

#include "actors/protocols/memcached/codecs.hpp"
#include "actors/protocols/resp/codec.hpp"

namespace fawn::actors {

ClientServer::ClientServer(store::Executor& executor, Service& service, ClientServerOptions options)
    : memcached_{"ERROR Too many open connections\r\n",
                 [this](char first, Login& login) { return memcached_codec(first, login); },
                 std::move(options.handover)},
      resp_{"-ERR max number of clients reached\r\n",
            [this](char, Login& login) { return resp::make_codec(resp_context_, login); }},
      connections_(executor, service,
                   {options.value_bytes_max, options.connections_max, std::move(options.password),
                    std::move(options.counts), options.shard}),
      memcached_context_(executor, service, connections_),
      resp_context_(executor, service, connections_) {}

std::unique_ptr<Codec> ClientServer::memcached_codec(char first, Login& login) {
  if (first == '\xFA' && memcached_.handover) {
    return nullptr;
  }
  return first == memcached::binary_magic ? memcached::make_binary_codec(memcached_context_, login)
                                          : memcached::make_text_codec(memcached_context_, login);
}

}  // namespace fawn::actors
