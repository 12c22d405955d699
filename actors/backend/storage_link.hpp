#pragma once

#include "actors/interfaces.hpp"

namespace fawn::actors {

/// A chain member's line to its back-end's storage actor.
struct StorageLink {
  ActorRef<StorageMessage> storage;
  RangeRef range;
  const ActorRef<MemberMessage>& member;

  template <class Job>
  void ask(Job job) const {
    storage->send(to_storage::Work{range, member, std::move(job)});
  }
};

}  // namespace fawn::actors
