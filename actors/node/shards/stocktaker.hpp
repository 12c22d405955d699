#pragma once

#include "actors/backend/gauges.hpp"
#include "actors/node/kept_store.hpp"
#include "actors/ring/fill.hpp"

namespace fawn::actors {

/// Tells the front-ends that evict how full a store is, and which keys it has. That is advice,
/// and no client sees it, so it comes straight from the store and needs no lease.
class Stocktaker {
public:
  /// `flash_bytes` is 0 if it sets no limit.
  Stocktaker(const NodeContext& node, const KeptStore& store, const DiskRoom& room,
             std::uint64_t flash_bytes)
      : node_(node), store_(store), room_(room), capacity_(flash_bytes) {}

  /// Only the first store of a back-end warns.
  void on_view(const View& view, bool may_warn);
  void resize(std::uint64_t flash_bytes) { capacity_.resize(flash_bytes); }
  void on_request(const Envelope& envelope);
  /// What the records must fit in; 0 if nothing but a disk limits them.
  std::uint64_t capacity_bytes() const { return capacity_.bytes(); }

private:
  void list(NodeId asker, schema::Message::CandidatesRequest::Reader request);

  const NodeContext& node_;
  const KeptStore& store_;
  const DiskRoom& room_;
  Capacity capacity_;
  double kept_share_ = 0;
  double served_share_ = 0;
  bool evicts_ = false;
  /// Each scan holds a share, since a store that is closed drops its callbacks.
  std::shared_ptr<bool> scans_ = std::make_shared<bool>();
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
