#pragma once

#include <deque>
#include <unordered_map>

#include "actors/backend/legacy.hpp"

namespace fawn::actors {

/// Numbers the updates of one version of a range, from 1.
using Sequence = std::uint64_t;

/// The records of an Update, wherever it keeps them.
capnp::List<schema::Record>::Reader records_of(const Packet& update);

/// The updates that a member has applied and not yet seen committed.
class Window {
public:
  struct Dirty {
    Sequence sequence = 0;
    schema::Record::Reader record;
  };

  /// Takes update number applied() + 1.
  void push(const Packet& update, bool needs_storing);
  void mark_stored(Sequence sequence);
  /// Removes the oldest update.
  Packet commit_next();

  /// The key's newest write, if that is still in flight.
  const Dirty* find(std::string_view key) const;
  const Packet& at(Sequence sequence) const { return updates_[sequence - committed_ - 1].packet; }
  void collect(Unsettled& writes) const;
  template <class Visit>
  void for_each_key(Visit visit) const {
    for (const auto& [key, dirty] : dirty_) {
      visit(key);
    }
  }

  // committed() <= stored() <= applied()
  Sequence committed() const { return committed_; }
  Sequence stored() const { return stored_; }
  Sequence applied() const { return committed_ + updates_.size(); }
  bool empty() const { return updates_.empty(); }
  std::size_t bytes() const { return bytes_; }

private:
  struct Update {
    Packet packet;
    bool stored = false;
  };

  void advance_stored();

  std::deque<Update> updates_;
  /// A key points into the packet of its newest write.
  std::unordered_map<std::string_view, Dirty> dirty_;
  Sequence committed_ = 0;
  Sequence stored_ = 0;
  std::size_t bytes_ = 0;
};

}  // namespace fawn::actors
