#include "actors/frontend/memcached/server.hpp"

#include "actors/frontend/memcached/binary_codec.hpp"
#include "actors/frontend/memcached/text_codec.hpp"

namespace fawn::actors {

struct MemcachedServer::State {
  State(store::Executor& executor, Service& service, MemcachedOptions options)
      : hands_over(options.handover != nullptr),
        connections(executor, service,
                    {.value_bytes_max = options.value_bytes_max,
                     .connections_max = options.connections_max,
                     .refusal = "ERROR Too many open connections\r\n",
                     .choose_codec = [this](char first) { return choose_codec(first); },
                     .handover = std::move(options.handover)}),
        context(executor, service, connections, options.value_bytes_max, options.connections_max) {}

  std::unique_ptr<Codec> choose_codec(char first) {
    if (first == '\xFA' && hands_over) {
      return nullptr;
    }
    return first == memcached::binary_magic ? memcached::make_binary_codec(context)
                                            : memcached::make_text_codec(context);
  }

  const bool hands_over;
  ConnectionSet connections;
  memcached::Context context;
};

MemcachedServer::MemcachedServer(store::Executor& executor, Service& service,
                                 MemcachedOptions options)
    : state_(std::make_unique<State>(executor, service, std::move(options))) {}

MemcachedServer::~MemcachedServer() = default;

void MemcachedServer::accept(std::unique_ptr<Stream> stream) {
  state_->connections.accept(std::move(stream));
}

void MemcachedServer::drain(store::Task done) {
  state_->connections.drain(std::move(done));
}

}  // namespace fawn::actors
