#include "actors/backend/legacy.hpp"

namespace fawn::actors {

void Unsettled::add(const HeldWrite& held) {
  const auto [place, fresh] = writes_.try_emplace(std::string(held.write.key), held);
  if (!fresh && place->second.write.attributes.version < held.write.attributes.version) {
    place->second = held;
  }
}

void Unsettled::add(const Packet& packet, capnp::List<schema::Record>::Reader records) {
  for (const auto record : records) {
    add({decode(record), packet});
  }
}

void Unsettled::add(const Unsettled& other, const Arc& within, store::Version floor) {
  for (const auto& [key, held] : other.writes_) {
    if (within.contains(held.write.position) && held.write.attributes.version >= floor) {
      add(held);
    }
  }
}

void Unsettled::encode(schema::Inheritance::Builder out) const {
  auto records = out.initRecords(writes_.size());
  capnp::uint index = 0;
  for (const auto& [key, held] : writes_) {
    actors::encode(held.write, records[index++]);
  }
}

}  // namespace fawn::actors
