#include "actors/backend/storage.hpp"

#include <algorithm>

#include "actors/backend/digests.hpp"
#include "actors/backend/found.hpp"
#include "actors/backend/member_part.hpp"
#include "actors/backend/window.hpp"
#include "actors/wire/basics.hpp"

namespace fawn::actors {
namespace {

using Status = store::Found::Status;

/// Every segment repeats the stamps, so only the latest drops are remembered.
constexpr std::size_t dropped_stamps_max = 64;

}  // namespace

Storage::Storage(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges,
                 CoherentCache& cache)
    : node_(node),
      engine_(std::move(engine)),
      gauges_(gauges),
      cache_(cache),
      pager_(node, *engine_) {
  if (engine_->health().incomplete) {
    for (const store::Stamp& stamp : store::Stamps(engine_->stamps())) {
      if (!stamp.dropped) {
        engine_->stamp({.arc = stamp.arc, .version = stamp.version, .damaged = true}, {});
      }
    }
  }
}

void Storage::receive(StorageMessage& message) {
  std::visit(Match{[&](Tick) { keeper_.on_tick(); },
                   [&](to_storage::Assign& m) { assign(std::move(m.view)); },
                   [&](to_storage::Work& m) { on_work(m); }},
             message);
}

void Storage::assign(std::shared_ptr<const View> view) {
  engine_->raise_floor(first_version(view->flushed));
  keeper_.on_view(*view);
  intakes_.end_all_but(view->ranges);
  if (!view_ || view_->keep != view->keep) {
    drop_unkept(view->keep);
  }
  if (view->release >= streaming_release && !node_.options.keeps_format) {
    engine_->convert();
  }
  view_ = std::move(view);
  kept_share_ = 0;
  for (const Arc& arc : view_->keep) {
    kept_share_ += arc.share();
  }
  source_.on_view(*view_);
}

/// The log keeps each dropped copy's version. Managers with an old map learn from it that the range
/// has moved.
void Storage::drop(Arc arc) {
  keeper_.on_drop(arc);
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
  std::visit(Match{[&](Read& job) { read(member, *range, job); },
                   [&](Append& job) { append(member, *range, job); },
                   [&](HoldStamp&) { hold_stamp(range->arc); },
                   [&](MakeOffer& job) { make_offer(member, work.range, job); },
                   [&](TakeOffer& job) { take_offer(member, work.range, job.offer); },
                   [&](Load& job) { load(member, job); }, [&](List& job) { list(member, job); },
                   [&](ServeScan& job) { pager_.start(member, job.request, range->arc); },
                   [&](Install& job) { install(member, *range, job); },
                   [&](Appraise& job) { appraise(member, job); },
                   [&](ListChanges& job) { list_changes(member, job); },
                   [&](Look& job) { look(member, job); },
                   [&](TakeIn& job) { intakes_.take_in(member, work.range, job); },
                   [&](Abandon& job) { intakes_.abandon(job.rest); },
                   [&](ServeCopy& job) { source_.serve(member, range->arc, job); }},
             work.job);
}

store::Callback<> Storage::then(Member member, MemberMessage message) {
  return lifetime_.guard([this, member = std::move(member), message = std::move(message)](
                             const Result<>& written) { on_written(written, member, message); });
}

void Storage::on_written(const Result<>& written, const Member& member, MemberMessage message) {
  gauges_.room.update(engine_->health());
  if (!written) {
    self->quit(written);
  } else if (member && !self->stopped()) {
    member->send(std::move(message));
  }
}

void Storage::write_past_chain(std::span<const store::Write> writes, store::Callback<> done) {
  for (const store::Write& write : writes) {
    cache_.forget(write.position);
  }
  engine_->write(writes, std::move(done));
}

void Storage::append(const Member& member, const Range& range, const to_storage::Append& job) {
  writes_.clear();
  for (const auto record : records_of(job.update)) {
    cache_.prefetch_slot(writes_.emplace_back(decode(record)).position);
  }
  pager_.on_writes(writes_);
  for (const store::Write& write : writes_) {
    cache_.prefetch_entry(write.position);
  }
  for (const store::Write& write : writes_) {
    if (cache_.rewrite(range.version, write)) {
      node_.reached(Branch::cache_rewritten);
    }
  }
  const Sequence sequence{job.update.message().getRange().getUpdate().getSequence()};
  store::Callback<> done = lifetime_.guard([this, member, sequence, keys = writes_.size(),
                                            began = node_.now()](const Result<>& written) {
    if (sequence != Sequence::first) {
      gauges_.load.add(ClientLoad::Kind::writes, keys * gauges_.stores, began, node_.now());
    }
    on_written(written, member, to_member::Stored{sequence});
  });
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
  keeper_.on_append(range, job);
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

void Storage::list(const Member& member, const to_storage::List& list) {
  Arc slice = list.slice;
  slice.last = slice.first +
               std::min(slice.last - slice.first, slice_width(engine_->stats().keys, kept_share_,
                                                              node_.limits.slice_entries));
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
  const Replica& replica = *range.find(node_.id);
  if (!install.writes.empty()) {
    if (replica.phase == Replica::Phase::serving) {
      source_.on_heal();
    }
    pager_.on_writes(install.writes);
    write_past_chain(install.writes, then(install.completes ? nullptr : member, installed));
  }
  if (install.copied && !gets_writes(range, replica)) {
    keeper_.on_copied(*install.copied, install.base);
  }
  if (install.completes && replica.in_chain()) {
    engine_->stamp(
        {.arc = range.arc, .version = *install.completes, .follows = true, .vouched = true},
        then(nullptr, {}));
  }
  if (install.completes && replica.in_chain() && engine_->health().room.puts == 0) {
    // A full store logs its stamps only ahead of a record, and without one this is no copy.
    engine_->set_handover(engine_->handover(), then(member, installed));
  } else if (install.completes) {
    engine_->sync(then(member, installed));
  } else if (install.writes.empty()) {
    member->send(installed);
  }
}

void Storage::appraise(const Member& member, const to_storage::Appraise& job) {
  to_member::Appraised appraised{job.step, job.arc};
  Arc& arc = appraised.arc;
  appraised.footings = keeper_.marks().footings(arc);
  ArcSet copies;
  for (const store::Stamp& stamp : stamps_within(engine_->stamps(), arc)) {
    if (shows_a_copy(stamp)) {
      copies.add(stamp.arc);
    }
  }
  if (!copies.empty()) {
    const Arc copy = copies.arcs().front();
    appraised.has_copy = copy.first == arc.first;
    arc.last = appraised.has_copy ? copy.last : copy.first - 1;
  }
  member->send(std::move(appraised));
}

void Storage::list_changes(const Member& member, const to_storage::ListChanges& job) {
  engine_->changes(job.arc, job.since, node_.limits.changes(),
                   [member, step = job.step](Result<store::Changes> changes) {
                     member->send(to_member::ChangesListed{
                         step, changes ? std::optional(std::move(*changes)) : std::nullopt});
                   });
}

void Storage::look(const Member& member, to_storage::Look& job) {
  engine_->look(std::move(job.positions), job.bytes_limit,
                [member, step = job.step](Result<store::Extract> extract) {
                  member->send(to_member::Looked{
                      step, extract ? std::optional(std::move(*extract)) : std::nullopt});
                });
}

}  // namespace fawn::actors
