#pragma once

#include <cstdint>
#include <string_view>

#include "actors/protocols/pipeline/connection_set.hpp"
#include "actors/protocols/resp/keyspace.hpp"

namespace fawn::actors::resp {

/// The release of Redis whose commands these are. Clients choose features by it.
inline constexpr std::string_view protocol_version = "7.0.15";

/// What the Redis connections of one server share.
struct Context {
  Context(store::Executor& clock, Service& cluster, const ConnectionSet& clients)
      : executor(clock), service(cluster), connections(clients), started(clock.now()) {}

  std::size_t value_bytes_max() const { return connections.options().value_bytes_max; }
  std::int64_t now_ms() const { return service.now_ms(); }

  store::Executor& executor;
  Service& service;
  const ConnectionSet& connections;
  const store::Instant started;
  Keyspace keyspace{executor, service};
  store::Lifetime lifetime;
};

}  // namespace fawn::actors::resp
