// The part of the storage actor that answers gets, from the cache and from the store.

#include "actors/backend/found.hpp"
#include "actors/backend/storage.hpp"

namespace fawn::actors {
namespace {

schema::RangeMessage::Gets::Reader gets_of(const to_storage::Read& read) {
  return read.reads.packet.message().getRange().getGets();
}

/// Calls `visit` with the index and the key of each get that is not excepted.
template <class Visit>
void for_each_asked(const to_storage::Read& read, Visit visit) {
  const auto keys = gets_of(read).getKeys();
  auto skipped = read.except.begin();
  for (std::uint32_t i = 0; i < keys.size(); ++i) {
    if (skipped != read.except.end() && *skipped == i) {
      ++skipped;
    } else {
      visit(i, keys[i]);
    }
  }
}

void encode_answer(std::uint32_t index, const store::Found& found,
                   schema::Answers::Answer::Builder out) {
  out.setIndex(index);
  out.setStatus(static_cast<schema::Answers::Answer::Status>(found.status));
  if (found.status == store::Found::Status::hit) {
    out.setValue(data_of(found.value));
    encode(found.attributes, out.initAttributes());
  }
}

}  // namespace

void Storage::read(const Member& member, const Range& range, to_storage::Read& read) {
  // Front-ends ask again when a disk is slow, so their own limits do not bound this.
  if (reading_.spent()) {
    return node_.send(read.reads.from,
                      refusal_packet(gets_of(read).getBatch(), schema::Refusal::Reason::BUSY));
  }
  sort_out(range, read);
  if (lookups_.empty()) {
    return;
  }
  reading_.take(read.reads.packet.held_bytes());
  // Below the quorum a store may show what is never committed, and donors write past the chain.
  std::vector<store::Lookup> to_fill;
  if (cache_.is_on() && range.writable) {
    to_fill = lookups_;
  }
  engine_->get(lookups_,
               lifetime_.guard([this, member, read = std::move(read), to_fill = std::move(to_fill),
                                version = range.version, moment = cache_.now(),
                                began = node_.now()](std::span<const store::Found> found) {
                 gauges_.load.add(ClientLoad::Kind::reads, found.size() * gauges_.stores, began,
                                  node_.now());
                 reading_.give_back(read.reads.packet.held_bytes());
                 answer(member, read, found);
                 for (std::size_t i = 0; i < to_fill.size(); ++i) {
                   store::Found known = found[i];
                   known.key = to_fill[i].key;
                   if (known.status <= store::Found::Status::miss &&
                       !cache_.fill(moment, to_fill[i].position, version, known)) {
                     node_.reached(Branch::cache_fill_spoilt);
                   }
                 }
               }));
}

void Storage::sort_out(const Range& range, to_storage::Read& read) {
  using Status = store::Found::Status;
  lookups_.clear();
  hits_.clear();
  std::size_t bytes = 0;
  for_each_asked(read, [&](std::uint32_t index, schema::RangeMessage::Key::Reader asked) {
    const std::string_view key = view_of(asked.getKey());
    const store::Lookup lookup{store::position_of(key), key, asked.getValueBytesLimit()};
    const Cache::Entry* entry = cache_.find(lookup.position, key, range.version);
    if (entry == nullptr) {
      return lookups_.push_back(lookup);
    }
    const bool fits = entry->value_bytes <= lookup.value_bytes_limit;
    hits_.emplace_back(index, fits ? entry->found() : store::Found{Status::too_large});
    bytes += record_bytes + hits_.back().second.value.size();
  });
  if (hits_.empty()) {
    return;
  }
  node_.reached(Branch::cache_hit_at_store);
  gauges_.traffic.cache_hits += hits_.size();
  PacketBuilder builder(bytes);
  auto message = builder.message().initAnswers();
  message.setBatch(gets_of(read).getBatch());
  auto answers = message.initAnswers(hits_.size());
  for (capnp::uint i = 0; i < hits_.size(); ++i) {
    encode_answer(hits_[i].first, hits_[i].second, answers[i]);
    read.except.push_back(hits_[i].first);
  }
  std::ranges::sort(read.except);
  node_.send(read.reads.from, builder.finish());
}

void Storage::answer(const Member& member, const to_storage::Read& read,
                     std::span<const store::Found> found) {
  PacketBuilder builder(bytes_of(found));
  auto message = builder.message().initAnswers();
  message.setBatch(gets_of(read).getBatch());
  auto answers = message.initAnswers(found.size());
  capnp::uint next = 0;
  for_each_asked(read, [&](std::uint32_t index, schema::RangeMessage::Key::Reader asked) {
    encode_answer(index, found[next], answers[next]);
    if (found[next++].status == store::Found::Status::damaged) {
      member->send(damage_to(view_of(asked.getKey())));
    }
  });
  node_.send(read.reads.from, builder.finish());
}

}  // namespace fawn::actors
