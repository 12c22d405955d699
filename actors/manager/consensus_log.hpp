#pragma once

#include <deque>

#include "actors/manager/consensus_messages.hpp"

namespace fawn::actors::consensus {

/// A manager's Raft state: in memory at once, and in the store after flush(). Changes are written
/// in an order of which every prefix is a sound state.
class Log {
public:
  explicit Log(const std::shared_ptr<store::Engine>& storage) : loading_from_(storage) {}

  void load(store::Callback<> done);

  const Ballot& ballot() const { return ballot_; }
  const Snapshot& snapshot() const { return snapshot_; }
  /// Those after the snapshot.
  const std::deque<Entry>& entries() const { return entries_; }
  Index last_index() const { return snapshot_.index + entries_.size(); }
  /// 0 for an index that is before the snapshot's or after the last.
  Term term_at(Index index) const;
  const Members& members_at(Index index) const;

  void set_ballot(Ballot ballot);
  void append(Entry entry);
  void truncate_from(Index index);
  /// Keeps the entries that follow the snapshot only if they continue it.
  void set_snapshot(Snapshot snapshot);

  bool changed() const { return !changes_.empty(); }
  /// Makes the changes so far durable. One flush runs at a time.
  void flush(store::Callback<> done);

private:
  struct Change {
    std::string key;
    std::optional<std::string> value;
  };

  void get(const std::vector<std::string>& keys, store::Engine::Answers done);
  void load_entries(store::Callback<> done);

  // While it loads, the store's callbacks own the log, so the log must not own the store.
  std::weak_ptr<store::Engine> loading_from_;
  std::shared_ptr<store::Engine> storage_;
  Ballot ballot_;
  Snapshot snapshot_;
  std::deque<Entry> entries_;
  std::vector<Change> changes_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors::consensus
