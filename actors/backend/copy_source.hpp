#pragma once

#include <deque>

#include "actors/backend/gauges.hpp"
#include "actors/backend/marks.hpp"
#include "actors/context.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Reads a store for the peers that copy from it. The member holds each answer back until all that
/// it may show is committed.
class CopySource {
public:
  using Member = ActorRef<MemberMessage>;

  CopySource(const NodeContext& node, store::Engine& engine, Gauges& gauges, const Marks& marks);

  void on_view(const View& view);
  /// A listing or an extract may miss a key that is written meanwhile. The asker gets the chain's
  /// writes anyway, but not this replica's heals, so what was read during one is read again.
  void on_heal() { ++heals_; }
  void serve(const Member& member, const Arc& range, const to_storage::ServeCopy& job);

private:
  struct Request {
    Member member;
    Arc range;
    Envelope envelope;
  };

  void start_waiting();
  void compare(const Member& member, const Envelope& request);
  void fetch(const Member& member, const to_storage::ServeCopy& job);
  void read_extract(const Member& member, const Arc& range, const Envelope& request);
  void list_changes(const Member& member, const Arc& range, const Envelope& request);

  const NodeContext& node_;
  store::Engine& engine_;
  Gauges& gauges_;
  const Marks& marks_;
  std::size_t reading_ = 0;  ///< Extracts and lists of changes.
  std::deque<Request> waiting_;
  Quota waiting_quota_{node_.observer, "copies at a store", node_.limits.waiting_bytes};
  double served_share_ = 1;
  std::uint64_t heals_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
