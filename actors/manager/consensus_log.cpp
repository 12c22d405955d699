#include "actors/manager/consensus_log.hpp"

#include <fmt/core.h>

namespace fawn::actors::consensus {
namespace {

using Status = store::Found::Status;

constexpr const char* ballot_key = "raft/ballot";
constexpr const char* snapshot_key = "raft/snapshot";
constexpr Index entries_per_read = 64;

std::string entry_key(Index index) {
  return fmt::format("raft/entry/{}", index);
}

/// Leaves `into` alone after a miss.
template <class Value>
Result<> read_record(const store::Found& found, std::string_view key, Value& into) {
  if (found.status == Status::miss) {
    return {};
  }
  auto value = found.status == Status::hit ? decode<Value>(found.value) : std::nullopt;
  if (!value) {
    return Error{found.status == Status::io_error ? ErrorCode::io : ErrorCode::damaged,
                 fmt::format("cannot read {} of the managers' log", key)};
  }
  into = *std::move(value);
  return {};
}

}  // namespace

void Log::get(const std::vector<std::string>& keys, store::Engine::Answers done) {
  std::vector<store::Lookup> lookups;
  lookups.reserve(keys.size());
  for (const std::string& key : keys) {
    lookups.push_back({store::position_of(key), key});
  }
  if (const auto storage = loading_from_.lock()) {
    storage->get(lookups, lifetime_.guard(std::move(done)));
  }
}

void Log::load(store::Callback<> done) {
  get({ballot_key, snapshot_key}, [this, done = std::move(done)](auto found) {
    auto read = read_record(found[0], ballot_key, ballot_);
    read = read ? read_record(found[1], snapshot_key, snapshot_) : read;
    read ? load_entries(done) : done(read);
  });
}

void Log::load_entries(store::Callback<> done) {
  std::vector<std::string> keys;
  for (Index i = 1; i <= entries_per_read; ++i) {
    keys.push_back(entry_key(last_index() + i));
  }
  get(keys, [this, done = std::move(done)](auto answers) {
    for (const store::Found& found : answers) {
      Entry entry;
      const auto read = read_record(found, entry_key(last_index() + 1), entry);
      if (!read || found.status == Status::miss) {
        storage_ = loading_from_.lock();
        done(read);
        return;
      }
      entries_.push_back(std::move(entry));
    }
    load_entries(done);
  });
}

Term Log::term_at(Index index) const {
  if (index < snapshot_.index || index > last_index()) {
    return 0;
  }
  return index == snapshot_.index ? snapshot_.term : entries_[index - snapshot_.index - 1].term;
}

const Members& Log::members_at(Index index) const {
  for (; index > snapshot_.index; --index) {
    const Entry& entry = entries_[index - snapshot_.index - 1];
    if (entry.kind == Entry::Kind::members) {
      return entry.members;
    }
  }
  return snapshot_.members;
}

void Log::set_ballot(Ballot ballot) {
  ballot_ = ballot;
  changes_.push_back({ballot_key, encode(ballot)});
}

void Log::append(Entry entry) {
  changes_.push_back({entry_key(last_index() + 1), encode(entry)});
  entries_.push_back(std::move(entry));
}

void Log::truncate_from(Index index) {
  while (!entries_.empty() && last_index() >= index) {
    changes_.push_back({entry_key(last_index())});
    entries_.pop_back();
  }
}

void Log::set_snapshot(Snapshot snapshot) {
  if (term_at(snapshot.index) != snapshot.term) {
    truncate_from(snapshot.index + 1);
  }
  changes_.push_back({snapshot_key, encode(snapshot)});
  // A crash may leave some of these behind. Nothing reads them again.
  for (Index index = snapshot_.index + 1; index <= snapshot.index && !entries_.empty(); ++index) {
    changes_.push_back({entry_key(index)});
    entries_.pop_front();
  }
  snapshot_ = std::move(snapshot);
}

void Log::flush(store::Callback<> done) {
  std::vector<store::Write> writes;
  writes.reserve(changes_.size());
  for (const Change& change : changes_) {
    writes.push_back({change.value ? store::Write::Kind::put : store::Write::Kind::erase,
                      store::position_of(change.key), change.key,
                      change.value ? std::string_view(*change.value) : std::string_view()});
  }
  // The store may have been opened without a sync for every write.
  storage_->write(writes, lifetime_.guard([this, done = std::move(done)](const Result<>& written) {
    written ? storage_->sync(lifetime_.guard(done)) : done(written);
  }));
  changes_.clear();
}

}  // namespace fawn::actors::consensus
