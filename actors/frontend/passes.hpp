#pragma once

#include "actors/frontend/ticket.hpp"

namespace fawn::actors {

/// What one front-end has for that of another shard. Calls go by reference. From then until its
/// answer is back, a call belongs to the shard that was given it, so it is never given up on.
struct Parcel {
  /// A connection's call, which the receiver takes as its own.
  struct Fresh {
    Call* call = nullptr;
    Position position = 0;
  };
  /// A call that has a ticket at the sender. The receiver treats it as forwarded.
  struct Ticketed {
    Ticket* origin = nullptr;  ///< Only the sender may look into it.
    Call* call = nullptr;
    Position position = 0;
    Identity identity;
    store::Instant deadline;
  };
  struct Returned {
    Ticket* origin = nullptr;
    Disposition disposition = Disposition::DONE;
    bool maybe_applied = false;
  };

  unsigned from = 0;
  std::vector<Fresh> fresh;
  std::vector<Ticketed> ticketed;
  std::vector<Call*> answered;
  std::vector<Returned> returned;
  std::vector<Position> uses;  ///< As in Uses.
};

/// Gathers a parcel for each other shard.
class Passes {
public:
  explicit Passes(const NodeContext& node) : node_(node), parcels_(node.shards) {}

  Parcel& to(unsigned shard) {
    if (!parcels_[shard]) {
      parcels_[shard] = std::make_shared<Parcel>(Parcel{node_.shard});
      addressees_.push_back(shard);
    }
    return *parcels_[shard];
  }

  bool empty() const { return addressees_.empty(); }

  void send() {
    for (const unsigned shard : addressees_) {
      node_.tell_frontend(shard, to_frontend::Pass{std::move(parcels_[shard])});
    }
    addressees_.clear();
  }

private:
  const NodeContext& node_;
  std::vector<std::shared_ptr<Parcel>> parcels_;
  std::vector<unsigned> addressees_;
};

}  // namespace fawn::actors
