#pragma once

#include <map>
#include <set>

#include "actors/backend/receipts.hpp"
#include "actors/ring/cluster_map.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// A write whose views point into `packet`.
struct HeldWrite {
  store::Write write;
  Packet packet;
};

/// The newest write of each key that some member has applied and may not have seen committed.
class Unsettled {
public:
  void add(const HeldWrite& held);
  void add(const Packet& packet, capnp::List<schema::Record>::Reader records);
  void add(const Unsettled& other, const Arc& within, store::Version floor);
  void encode(schema::Inheritance::Builder out) const;
  std::size_t size() const { return writes_.size(); }

private:
  std::map<std::string, HeldWrite, std::less<>> writes_;
};

/// A promise to commit nothing without `holder` before `until`.
struct Grant {
  NodeId holder{};  ///< None for whoever may hold a lease from before a revival.
  schema::LeaseHolder kind{};
  Arc arc;
  Epoch version{};
  store::Instant until;
};

/// What a chain member leaves to the members of the next version of its range on the same node.
struct Legacy {
  Arc arc;
  Replica replica;
  Unsettled writes;
  Receipts receipts;
  std::vector<Grant> grants;
  /// It has served in a chain that took writes, so all that it holds was committed by a quorum,
  /// but for the keys in `doubtful`.
  bool proven = false;
  std::set<std::string, std::less<>> doubtful;
  std::optional<Arc> left_to_copy;
};

}  // namespace fawn::actors
