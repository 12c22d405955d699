#include "actors/backend/window.hpp"

#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t idle_slots_max = 512;

}  // namespace

capnp::List<schema::Record>::Reader records_of(const Packet& packet) {
  const auto update = packet.message().getRange().getUpdate();
  return update.hasInheritance() ? update.getInheritance().getRecords() : update.getRecords();
}

inline void Window::put(const Dirty& dirty) {
  const std::string_view key = view_of(dirty.record.getKey());
  if (!dirty_.try_emplace(key, dirty).second) {
    dirty_.erase(key);
    dirty_.emplace(key, dirty);
  }
}

void Window::inherit(const Packet& report, const Arc& within, store::Version floor) {
  FAWN_CHECK(applied() == Sequence::none);
  kept_.push_back(report);
  for (const auto record : report.message().getRange().getReport().getRecords()) {
    const store::Write write = decode(record);
    const Dirty* known = find(write.key);
    if (within.contains(write.position) && write.attributes.version >= floor &&
        (known == nullptr ||
         known->record.getAttributes().getVersion() < write.attributes.version)) {
      put({Sequence::none, record});
    }
  }
}

void Window::encode(schema::Inheritance::Builder out) const {
  auto records = out.initRecords(dirty_.size());
  capnp::uint index = 0;
  for (const auto& [key, dirty] : dirty_) {
    actors::encode(decode(dirty.record), records[index++]);
  }
}

void Window::push(const Packet& update, bool needs_storing) {
  FAWN_CHECK(Sequence{update.message().getRange().getUpdate().getSequence()} == next(applied()));
  if (applied() == Sequence::none) {
    dirty_.clear();
    kept_.clear();
  }
  if (!has_quorum_) {
    kept_.push_back(update);
  }
  updates_.push_back({update, !needs_storing});
  bytes_ += update.bytes().size();
  for (const auto record : records_of(update)) {
    put({applied(), record});
  }
  advance_stored();
}

void Window::mark_stored(Sequence sequence) {
  FAWN_CHECK(sequence <= applied());
  if (sequence > committed_) {
    updates_[index_of(sequence)].stored = true;
    advance_stored();
  }
}

void Window::advance_stored() {
  while (stored_ < applied() && updates_[index_of(next(stored_))].stored) {
    stored_ = next(stored_);
  }
}

Packet Window::commit_next() {
  FAWN_CHECK(committed_ < stored_);
  Packet update = std::move(updates_.front().packet);
  updates_.pop_front();
  bytes_ -= update.bytes().size();
  committed_ = next(committed_);
  for (const auto record : records_of(update)) {
    const std::string_view key = view_of(record.getKey());
    const Position position = store::position_of(key);
    const Dirty* dirty = find(position, key);
    if (has_quorum_ && dirty != nullptr && dirty->sequence == committed_) {
      dirty_.erase(key, position);
    }
  }
  if (dirty_.empty() && dirty_.bucket_count() > idle_slots_max) {
    dirty_ = Table();
  }
  FAWN_CHECK(has_updates() || (bytes_ == 0 && !(has_quorum_ && has_writes())));
  return update;
}

const Window::Dirty* Window::find(Position position, std::string_view key) const {
  const auto dirty = dirty_.find(key, position);
  return dirty == dirty_.end() ? nullptr : &dirty->second;
}

}  // namespace fawn::actors
