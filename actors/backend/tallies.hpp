#pragma once

#include <deque>

#include "actors/context.hpp"

namespace fawn::actors {

/// Counts the keys of ranges, one range at a time. A store that has just been loaded may take far
/// longer than a request's timeout, so each asker is told now and then that its count goes on.
class Tallies {
public:
  Tallies(const NodeContext& node, store::Engine& engine) : node_(node), engine_(engine) {}

  /// Answers the Scan `id` through `member`, so that nothing more is heard once that has retired.
  void start(const ActorRef<MemberMessage>& member, NodeId asker, std::uint64_t id, Arc arc);

private:
  struct Tally {
    ActorRef<MemberMessage> member;
    NodeId asker{};
    std::uint64_t id = 0;
    Arc arc;

    void answer(Packet packet) const;
  };

  void count_first();
  void remind_soon();

  const NodeContext& node_;
  store::Engine& engine_;
  std::deque<Tally> waiting_;  ///< The first is being counted.
  store::Instant counting_since_;
  bool will_remind_ = false;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
