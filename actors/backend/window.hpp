#pragma once

#include <tsl/robin_map.h>

#include <deque>

#include "actors/wire/items.hpp"

namespace fawn::actors {

/// The records of an Update, wherever it keeps them.
capnp::List<schema::Record>::Reader records_of(const Packet& update);

/// The writes that a member knows of and that a quorum may not have committed. Before the first
/// update, these are the ones that it has inherited. That update takes their place.
class Window {
public:
  /// The newest such write of one key.
  struct Dirty {
    Sequence sequence{};  ///< None if it is inherited.
    schema::Record::Reader record;
  };

  /// Below the quorum a commit settles nothing, so its writes stay. Every later version gets them
  /// from memory, so that a holder that returns does not depend on the only copy on a disk.
  explicit Window(bool has_quorum) : has_quorum_(has_quorum) {}

  /// From a forerunner, or from another member. Writes below `floor` were removed by a flush_all.
  void inherit(const Packet& report, const Arc& within, store::Version floor);
  void encode(schema::Inheritance::Builder out) const;

  /// Takes the update after applied().
  void push(const Packet& update, bool needs_storing);
  void mark_stored(Sequence sequence);
  /// Removes the oldest update.
  Packet commit_next();

  /// Valid until the next change.
  const Dirty* find(std::string_view key) const { return find(store::position_of(key), key); }
  const Dirty* find(Position position, std::string_view key) const;
  bool has_writes() const { return !dirty_.empty(); }
  const Packet& at(Sequence sequence) const { return updates_[index_of(sequence)].packet; }
  /// Of the updates that are not committed.
  template <class Visit>
  void for_each_key(Visit visit) const {
    for (const auto& [key, dirty] : dirty_) {
      if (dirty.sequence > committed_) {
        visit(key);
      }
    }
  }

  // committed() <= stored() <= applied()
  Sequence committed() const { return committed_; }
  Sequence stored() const { return stored_; }
  Sequence applied() const { return Sequence{raw(committed_) + updates_.size()}; }
  bool has_updates() const { return !updates_.empty(); }
  std::size_t bytes() const { return bytes_; }

private:
  struct Update {
    Packet packet;
    bool stored = false;
  };

  struct ByPosition {
    std::size_t operator()(std::string_view key) const { return store::position_of(key); }
  };
  using Table = tsl::robin_map<std::string_view, Dirty, ByPosition, std::equal_to<>,
                               std::allocator<std::pair<std::string_view, Dirty>>, true>;

  std::size_t index_of(Sequence sequence) const { return raw(sequence) - raw(committed_) - 1; }
  void put(const Dirty& dirty);
  void advance_stored();

  bool has_quorum_;
  std::deque<Update> updates_;
  std::vector<Packet> kept_;  ///< The other packets that hold its writes.
  /// A key points into the packet of its newest write.
  Table dirty_;
  Sequence committed_{};
  Sequence stored_{};
  std::size_t bytes_ = 0;
};

}  // namespace fawn::actors
