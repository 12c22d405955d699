#include "actors/node/shards/shard.hpp"

namespace fawn::actors {
namespace {

std::unique_ptr<TlsNetwork> secure(const Environment& environment, const HostOptions& options) {
  if (!options.tls) {
    return nullptr;
  }
  const auto note = [&observer = environment.observer](const std::string& line) {
    observer.on_refusal("", line);
  };
  return make_tls_network(environment.executor, environment.network, options.tls,
                          {.certificate_required = options.password.empty(), .on_refusal = note});
}

}  // namespace

Shard::Shard(const Environment& environment, const HostOptions& options, Router::Options routing)
    : executor_(environment.executor),
      options_(options),
      index_(routing.shard),
      tls_network_(secure(environment, options)),
      router_(executor_, tls_network_ ? *tls_network_ : environment.network, environment.observer,
              std::move(routing)) {
  const auto door = [this](bool is_plain, Network::Accept accept) {
    return tls_network_ && !is_plain ? tls_network_->guard(std::move(accept)) : accept;
  };
  doors_ = {
      door(false,
           [this](auto stream) {
             router_.accept(std::move(stream), {}, Router::Access::everything);
           }),
      door(options.plain_memcached,
           [this](auto stream) { clients_->accept_memcached(std::move(stream)); }),
      door(options.plain_resp, [this](auto stream) { clients_->accept_resp(std::move(stream)); })};
}

void Shard::serve_clients(Service& service, std::shared_ptr<ClientCounts> counts) {
  const auto handover = [this](std::unique_ptr<Stream> stream, std::string_view received) {
    router_.accept(std::move(stream), received, Router::Access::data_only);
  };
  clients_.emplace(executor_, service,
                   ClientServerOptions{options_.value_bytes_max, options_.limits.connections,
                                       options_.password, handover, std::move(counts), index_});
}

void Shard::accept(Port port, std::unique_ptr<Stream> stream) {
  doors_.at(static_cast<std::size_t>(port))(std::move(stream));
}

void Shard::drain(store::Task done) {
  const auto drain_own_protocol = [this, done = std::move(done)] { router_.drain_clients(done); };
  clients_ ? clients_->drain(drain_own_protocol) : drain_own_protocol();
}

}  // namespace fawn::actors
