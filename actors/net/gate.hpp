#pragma once

#include <string>

#include "actors/net/network.hpp"
#include "actors/net/packet.hpp"

namespace fawn::actors {

/// Decides who may say what in Fawn's own protocol. Nothing else does.
struct Gate {
  /// Each includes the one before.
  enum class Rights : std::uint8_t { data, administer, node };
  enum class Door : std::uint8_t { dialled, node_port, client_port };

  /// What a connection may do, by its certificate and its greeting.
  Result<Rights> admit(Door door, Credential credential, schema::Hello::Reader hello) const;
  /// A message that this does not know is for nodes alone.
  Result<> permit(Door door, Rights rights, schema::Message::Reader message) const;

  /// Without certificates, whoever is let in at the node port is taken at its word.
  bool certificates = false;
  std::string password;
  Address node_address;
};

}  // namespace fawn::actors
