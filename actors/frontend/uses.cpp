#include "actors/frontend/uses.hpp"

namespace fawn::actors {
namespace {

constexpr Milliseconds uses_delay{2};
constexpr std::size_t unsent_uses_max = 4096;

}  // namespace

void Uses::note(NodeId owner, Position position) {
  unsent_[owner].push_back(position);
  if (++count_ == unsent_uses_max) {
    send();
  } else if (!std::exchange(is_due_, true)) {
    node_.executor.after(uses_delay, lifetime_.guard([this] {
      is_due_ = false;
      send();
    }));
  }
}

void Uses::send() {
  for (const auto& [owner, positions] : std::exchange(unsent_, {})) {
    PacketBuilder builder(positions.size() * sizeof(Position));
    builder.message().setUses(kj::arrayPtr(positions.data(), positions.size()));
    node_.send(owner, builder.finish());
  }
  count_ = 0;
}

}  // namespace fawn::actors
