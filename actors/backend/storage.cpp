#include "actors/backend/storage.hpp"

#include <algorithm>

#include "actors/backend/digests.hpp"
#include "actors/backend/window.hpp"
#include "actors/wire/basics.hpp"

namespace fawn::actors {
namespace {

using Status = store::Found::Status;

/// A listing visits every segment, so a large store is cut into no more slices than this.
constexpr std::uint64_t slices_max = 16384;
/// Every segment repeats the stamps, so only the latest drops are remembered.
constexpr std::size_t dropped_stamps_max = 64;

std::size_t bytes_of(std::span<const store::Found> found) {
  std::size_t bytes = 0;
  for (const store::Found& one : found) {
    bytes += record_bytes + one.key.size() + one.value.size();
  }
  return bytes;
}

/// The leaves of `entries` whose digests are not the asker's.
void add_differing_leaves(schema::RangeMessage::Compare::Reader compare,
                          const std::vector<store::Entry>& entries,
                          schema::RangeMessage::Differences::Builder out) {
  const auto digests = compare.getDigests();
  const Leaves leaves({compare.getFirst(), compare.getLast()}, entries, digests.size());
  std::vector<std::uint32_t> differing;
  for (std::uint32_t i = 0; i < leaves.size(); ++i) {
    if (digests.size() == 0 || digests[i] != leaves.digest(i)) {
      differing.push_back(i);
    }
  }
  auto list = out.initLeaves(differing.size());
  for (capnp::uint i = 0; i < differing.size(); ++i) {
    const auto leaf = leaves[differing[i]];
    list[i].setIndex(differing[i]);
    auto encoded = list[i].initEntries(leaf.size());
    for (capnp::uint j = 0; j < leaf.size(); ++j) {
      encode(leaf[j], encoded[j]);
    }
  }
}

Packet fetched_packet(schema::RangeMessage::Reader request, std::span<const store::Found> found,
                      bool untried) {
  found = until_unread(found);
  PacketBuilder builder(bytes_of(found));
  auto fetched = builder.range(range_of(request)).initFetched();
  fetched.setStep(request.getFetch().getStep());
  fetched.setCovered(found.size());
  fetched.setUntried(untried);
  auto records = fetched.initRecords(std::ranges::count(found, Status::hit, &store::Found::status));
  auto damaged =
      fetched.initDamaged(std::ranges::count(found, Status::damaged, &store::Found::status));
  capnp::uint record_index = 0;
  capnp::uint damaged_index = 0;
  for (capnp::uint i = 0; i < found.size(); ++i) {
    if (found[i].status == Status::hit) {
      encode(
          store::Write{
              .key = found[i].key, .value = found[i].value, .attributes = found[i].attributes},
          records[record_index++]);
    } else if (found[i].status == Status::damaged) {
      damaged.setWithCaveats(damaged_index++, request.getFetch().getEntries()[i]);
    }
  }
  return builder.finish();
}

to_member::Damaged damage_to(std::string_view key) {
  return {store::position_of(key), std::string(key)};
}

}  // namespace

Storage::Storage(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges)
    : node_(node), engine_(std::move(engine)), gauges_(gauges), pager_(node, *engine_) {
  if (engine_->health().incomplete) {
    for (const store::Stamp& stamp : store::Stamps(engine_->stamps())) {
      if (!stamp.dropped) {
        engine_->stamp({.arc = stamp.arc, .version = stamp.version, .damaged = true}, {});
      }
    }
  }
}

void Storage::receive(StorageMessage& message) {
  std::visit(Match{[&](to_storage::Assign& m) { assign(std::move(m.view)); },
                   [&](to_storage::Work& m) { on_work(m); }},
             message);
}

void Storage::assign(std::shared_ptr<const View> view) {
  engine_->raise_floor(first_version(view->flushed));
  if (!view_ || view_->keep != view->keep) {
    drop_unkept(view->keep);
  }
  if (view->release >= streaming_release && !node_.options.keeps_format) {
    engine_->convert();
  }
  view_ = std::move(view);
  kept_share_ = served_share_ = 0;
  for (const Arc& arc : view_->keep) {
    kept_share_ += arc.share();
  }
  for (const Range& range : view_->ranges) {
    const Replica* replica = range.find(node_.id);
    served_share_ += replica && replica->phase == Replica::Phase::serving ? range.arc.share() : 0;
  }
}

/// The log keeps each dropped copy's version. Managers with an old map learn from it that the range
/// has moved.
void Storage::drop(Arc arc) {
  for (const store::Stamp& copy : stamps_within(engine_->stamps(), arc)) {
    if (!copy.dropped) {
      const bool is_dated = copy.version > store::Stamp::undated;
      engine_->stamp({.arc = copy.arc, .version = is_dated ? copy.version : 0, .dropped = true},
                     then(nullptr, {}));
    }
  }
  engine_->drop(arc, then(nullptr, {}));
}

void Storage::forget_old_drops() {
  store::Stamps dropped = engine_->stamps();
  std::erase_if(dropped, [](const store::Stamp& stamp) { return !stamp.dropped; });
  std::ranges::stable_sort(dropped, std::greater(), &store::Stamp::version);
  for (std::size_t i = dropped_stamps_max; i < dropped.size(); ++i) {
    engine_->stamp({.arc = dropped[i].arc}, then(nullptr, {}));
  }
}

void Storage::drop_unkept(const std::vector<Arc>& keep) {
  std::optional<Position> first = 0;
  for (const Arc& arc : keep) {
    if (first && *first < arc.first) {
      drop({*first, arc.first - 1});
    }
    first = arc.last == store::position_max ? std::nullopt : std::optional(arc.last + 1);
  }
  if (first) {
    drop({*first, store::position_max});
  }
  forget_old_drops();
}

const Range* Storage::find_range(RangeRef wanted) const {
  const Range* range = range_at(view_->ranges, wanted.last);
  return range != nullptr && range->version == wanted.version ? range : nullptr;
}

void Storage::on_work(to_storage::Work& work) {
  // A retired member may still have work on its way here. Its heirs redo what matters.
  const Range* range = find_range(work.range);
  if (range == nullptr) {
    return;
  }
  using namespace to_storage;
  const Member& member = work.member;
  std::visit(
      Match{[&](Read& job) { read(member, job); },
            [&](Append& job) { append(member, *range, job); },
            [&](HoldStamp&) { hold_stamp(range->arc); },
            [&](MakeOffer& job) { make_offer(member, work.range, job); },
            [&](TakeOffer& job) { take_offer(member, work.range, job.offer); },
            [&](Load& job) { load(member, job); }, [&](List& job) { list(member, job); },
            [&](Install& job) {
              heals_ +=
                  range->find(node_.id)->phase == Replica::Phase::serving && !job.writes.empty();
              install(member, *range, job);
            },
            [&](ServeScan& job) { pager_.start(member, job.request, range->arc, kept_share_); },
            [&](ServeCopy& job) {
              job.request.packet.message().getRange().isCompare() ? compare(member, job.request)
                                                                  : fetch(member, job);
            }},
      work.job);
}

store::Callback<> Storage::then(Member member, MemberMessage message) {
  return lifetime_.guard(
      [this, member = std::move(member), message = std::move(message)](const Result<>& written) {
        gauges_.room.update(engine_->health());
        if (!written) {
          self->quit(written);
        } else if (member && !self->stopped()) {
          member->send(message);
        }
      });
}

void Storage::read(const Member& member, to_storage::Read& read) {
  const auto gets = read.reads.packet.message().getRange().getGets();
  // Front-ends ask again when a disk is slow, so their own limits do not bound this.
  if (reading_.spent()) {
    return node_.send(read.reads.from,
                      refusal_packet(gets.getBatch(), schema::Refusal::Reason::BUSY));
  }
  reading_.take(read.reads.packet.held_bytes());
  const auto keys = gets.getKeys();
  lookups_.clear();
  auto skipped = read.except.begin();
  for (std::uint32_t i = 0; i < keys.size(); ++i) {
    if (skipped != read.except.end() && *skipped == i) {
      ++skipped;
      continue;
    }
    const auto asked = keys[i];
    const std::string_view key = view_of(asked.getKey());
    lookups_.push_back({store::position_of(key), key, asked.getValueBytesLimit()});
  }
  engine_->get(
      lookups_,
      lifetime_.guard([this, member, read = std::move(read)](std::span<const store::Found> found) {
        reading_.give_back(read.reads.packet.held_bytes());
        const auto reads = read.reads.packet.message().getRange().getGets();
        PacketBuilder builder(bytes_of(found));
        auto message = builder.message().initAnswers();
        message.setBatch(reads.getBatch());
        auto answers = message.initAnswers(found.size());
        auto skipped = read.except.begin();
        for (std::uint32_t i = 0, index = 0; i < found.size(); ++i, ++index) {
          for (; skipped != read.except.end() && *skipped == index; ++skipped) {
            ++index;
          }
          auto answer = answers[i];
          answer.setIndex(index);
          answer.setStatus(static_cast<schema::Answers::Answer::Status>(found[i].status));
          if (found[i].status == Status::hit) {
            answer.setValue(data_of(found[i].value));
            encode(found[i].attributes, answer.initAttributes());
          } else if (found[i].status == Status::damaged) {
            member->send(damage_to(view_of(reads.getKeys()[index].getKey())));
          }
        }
        node_.send(read.reads.from, builder.finish());
      }));
}

void Storage::append(const Member& member, const Range& range, const to_storage::Append& job) {
  writes_.clear();
  for (const auto record : records_of(job.update)) {
    writes_.push_back(decode(record));
  }
  pager_.on_writes(writes_);
  auto done =
      then(member,
           to_member::Stored{Sequence{job.update.message().getRange().getUpdate().getSequence()}});
  store::Version stamp = job.stamp ? first_version(range.version) : 0;
  // A put raises the stamp by itself, but the log keeps no version for an erase.
  if (!job.stamp && !writes_.empty() && writes_.back().kind == store::Write::Kind::erase) {
    const store::Stamp* present = stamp_at(engine_->stamps(), writes_.back().position);
    stamp = present != nullptr && present->follows ? writes_.back().attributes.version : 0;
  }
  if (!writes_.empty()) {
    engine_->write(writes_, stamp != 0 ? then(nullptr, {}) : std::exchange(done, nullptr));
  }
  if (stamp != 0) {
    engine_->stamp({.arc = range.arc, .version = stamp, .follows = true, .vouched = true},
                   writes_.empty() ? then(nullptr, {}) : std::exchange(done, nullptr));
  }
  if (done) {
    engine_->sync(std::move(done));
  }
}

void Storage::hold_stamp(Arc arc) {
  for (store::Stamp& stamp : stamps_within(engine_->stamps(), arc)) {
    if (std::exchange(stamp.follows, false)) {
      engine_->stamp(stamp, then(nullptr, {}));
    }
  }
}

void Storage::load(const Member& member, to_storage::Load& load) {
  const auto operations = load.writes.message().getRange().getWrites().getOperations();
  lookups_.clear();
  for (const std::uint32_t index : load.indices) {
    const std::string_view key = view_of(operations[index].getKey());
    lookups_.push_back({store::position_of(key), key, load.value_bytes_limit});
  }
  engine_->get(
      lookups_, [member, operations, load = std::move(load)](std::span<const store::Found> found) {
        std::vector<Loaded> items(operations.size());
        for (std::size_t i = 0; i < found.size(); ++i) {
          const std::uint32_t index = load.indices[i];
          items[index] = {found[i].status, std::string(found[i].value), found[i].attributes};
          if (found[i].status == Status::damaged) {
            member->send(damage_to(view_of(operations[index].getKey())));
          }
        }
        member->send(to_member::ItemsLoaded{std::move(items)});
      });
}

Position Storage::slice_width(double share) const {
  const std::uint64_t keys = engine_->stats().keys;
  const std::uint64_t entries = std::max(node_.limits.slice_entries, keys / slices_max);
  if (keys <= entries) {
    return store::position_max;
  }
  return static_cast<Position>(0x1p63 * std::min(share, 1.0) * static_cast<double>(entries) /
                               static_cast<double>(keys)) *
         2;
}

void Storage::list(const Member& member, const to_storage::List& list) {
  Arc slice = list.slice;
  slice.last = slice.first + std::min(slice.last - slice.first, slice_width(kept_share_));
  engine_->list(slice,
                [member, step = list.step, slice, stamps = stamps_within(engine_->stamps(), slice)](
                    Result<std::vector<store::Entry>> listed) {
                  if (listed) {
                    member->send(to_member::Listed{step, slice, std::move(*listed), stamps});
                  }
                });
}

void Storage::install(const Member& member, const Range& range,
                      const to_storage::Install& install) {
  const to_member::Installed installed{install.step};
  if (!install.writes.empty()) {
    pager_.on_writes(install.writes);
    engine_->write(install.writes, then(install.completes ? nullptr : member, installed));
  }
  if (install.completes && range.find(node_.id)->in_chain()) {
    engine_->stamp(
        {.arc = range.arc, .version = *install.completes, .follows = true, .vouched = true},
        then(nullptr, {}));
  }
  if (install.completes) {
    engine_->sync(then(member, installed));
  } else if (install.writes.empty()) {
    member->send(installed);
  }
}

void Storage::compare(const Member& member, const Envelope& request) {
  const auto asked = request.packet.message().getRange();
  const Arc slice{asked.getCompare().getFirst(), asked.getCompare().getLast()};
  const Position width = slice_width(served_share_);
  const auto answer = [this, member, request, asked,
                       width](const std::vector<store::Entry>* entries) {
    PacketBuilder builder;
    auto differences = builder.range(range_of(asked)).initDifferences();
    differences.setStep(asked.getCompare().getStep());
    differences.setWidth(width);
    differences.setBusy(gauges_.has_clients(node_.now()));
    differences.setTooWide(entries == nullptr);
    if (entries != nullptr) {
      add_differing_leaves(asked.getCompare(), *entries, differences);
    }
    member->send(to_member::CopyAnswer{request.from, builder.finish()});
  };
  if (slice.last < slice.first || (slice.last - slice.first) / 2 > width) {
    return answer(nullptr);
  }
  // A listing may miss a key that is written meanwhile. The asker gets the chain's writes anyway,
  // but not this replica's heals, so after one it must start the slice again.
  engine_->list(slice, lifetime_.guard([this, answer,
                                        heals = heals_](Result<std::vector<store::Entry>> listed) {
    if (listed) {
      answer(heals == heals_ ? &*listed : nullptr);
    }
  }));
}

void Storage::fetch(const Member& member, const to_storage::ServeCopy& job) {
  const auto asked = job.request.packet.message().getRange();
  std::vector<store::Entry> entries;
  for (const auto entry : asked.getFetch().getEntries()) {
    entries.push_back(decode(entry));
  }
  engine_->fetch(
      entries, node_.limits.fetch_bytes, [member, job, asked](std::span<const store::Found> found) {
        member->send(
            to_member::CopyAnswer{job.request.from, fetched_packet(asked, found, job.untried)});
      });
}

}  // namespace fawn::actors
