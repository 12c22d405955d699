#pragma once

#include <deque>

#include "actors/backend/window.hpp"
#include "actors/node/context.hpp"

namespace fawn::actors {

/// Orders the writes of one version of a range, and turns each batch into an Update: the records
/// that result, and a receipt for each operation.
class Head {
public:
  Head(NodeContext& node, const Range& range, const Window& window, Receipts& receipts);

  /// False if the queue is full.
  bool enqueue(const Packet& writes);
  bool has_work() const { return !queue_.empty() && !loading_; }

  /// The read that the next batch needs, if any. Nothing else is decided until it is done.
  std::optional<to_storage::Load> begin();
  /// Decides the next batch. `items` is what begin() asked for; `full` refuses puts.
  Packet decide(const std::vector<Loaded>& items, Sequence sequence, bool full);

  /// Half of the record versions are used: time to ask for a new version of the range.
  bool running_out() const;

private:
  class Round;

  NodeContext& node_;
  const Range& range_;
  const Window& window_;
  Receipts& receipts_;
  std::deque<Packet> queue_;
  bool loading_ = false;
  std::uint64_t latest_batch_ = 0;
  store::Version last_version_;
};

}  // namespace fawn::actors
