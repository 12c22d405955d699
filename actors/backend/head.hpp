#pragma once

#include <deque>
#include <variant>

#include "actors/backend/member_part.hpp"
#include "actors/backend/ration.hpp"
#include "actors/backend/receipts.hpp"
#include "actors/backend/window.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Orders the writes of one version of a range, and turns each batch into an Update: the records
/// that result, and a receipt for each operation. A small operation can have a large result, so a
/// batch may take several updates.
class Head : MemberPart {
public:
  Head(const MemberPart& given, const Window& window, Receipts& receipts);

  /// False if the queue is full.
  bool enqueue(const Packet& writes);
  bool has_work() const { return !queue_.empty() && !loading_; }

  /// The read that the next update needs, if any. Nothing else is decided until it is done.
  std::optional<to_storage::Load> begin();
  /// Decides the next update. `items` is what begin() asked for. If `ration` does not cover even
  /// the first operation, it decides nothing, and yields the room to claim.
  std::variant<Packet, Claim> decide(const std::vector<Loaded>& items, Sequence sequence,
                                     Ration ration);

  /// Half of the record versions are used: time to ask for a new version of the range.
  bool running_out() const;

private:
  class Round;

  std::uint32_t part_end() const;
  Claim claim_for_part(Sequence sequence, std::uint64_t first_put) const;

  const Window& window_;
  Receipts& receipts_;
  std::deque<Packet> queue_;
  Quota queued_;
  // The part of the first batch that is to be decided next.
  std::uint32_t part_first_ = 0;
  std::uint32_t part_size_max_ = UINT32_MAX;
  bool loading_ = false;
  std::uint64_t latest_batch_ = 0;
  store::Version last_version_;
};

}  // namespace fawn::actors
