#include "actors/backend/delta.hpp"

#include <algorithm>

#include "actors/backend/base.hpp"
#include "actors/backend/ration.hpp"
#include "store/check.hpp"
#include "store/extract.hpp"

namespace fawn::actors {
namespace {

/// A delta has to outrun the clients' writes, so it rests less than other copies.
constexpr float delta_rest_for_work = 1;

/// Nothing if the bytes are not all records of `arc`.
std::optional<std::vector<store::Write>> unpack(std::string_view records, const Arc& arc) {
  std::vector<store::Write> writes;
  store::ExtractReader reader(records, arc);
  while (const std::optional<store::Write> write = reader.next()) {
    writes.push_back(*write);
  }
  return reader.is_whole() ? std::optional(std::move(writes)) : std::nullopt;
}

std::span<const store::Write> records_at(std::span<const store::Write> records, Position position) {
  return {std::ranges::lower_bound(records, position, {}, &store::Write::position),
          std::ranges::upper_bound(records, position, {}, &store::Write::position)};
}

bool is_damaged(const store::Write& record) {
  return record.kind != store::Write::Kind::put;
}

}  // namespace

void Delta::start(const Arc& arc, std::vector<Footing> footings) {
  FAWN_CHECK(!active() && !footings.empty());
  arc_ = arc;
  footings_ = std::move(footings);
  steps_.on_progress();
  ask_changes();
}

std::uint64_t Delta::enter(State state) {
  state_ = state;
  promise_.reset();
  return steps_.next();
}

void Delta::ask_changes() {
  PacketBuilder builder;
  auto request = builder.range(range_.ref()).initAskChanges();
  request.setStep(enter(State::asking_changes));
  request.setFirst(arc_.first);
  request.setLast(arc_.last);
  auto bases = request.initBases(footings_.size());
  for (capnp::uint i = 0; i < footings_.size(); ++i) {
    encode(footings_[i].base, bases[i]);
  }
  out_.send(steps_.source(), builder.finish());
}

void Delta::on_changes(const Packet& packet) {
  const auto changes = packet.message().getRange().getChanges();
  if (!at(State::asking_changes, changes.getStep())) {
    return;
  }
  steps_.on_received(packet.bytes().size());
  steps_.set_source_load(changes.getLoad());
  const Arc covered{arc_.first, changes.getLast()};
  auto positions = decode_positions(changes.getPositions(), covered);
  if (changes.getKnown() && changes.getChosen() < footings_.size() && arc_.contains(covered.last) &&
      positions) {
    steps_.on_progress();
    footings_ = {footings_[changes.getChosen()]};
    base_ = decode(changes.getBase());
    changed_ = std::move(*positions);
    out_.ask_storage(to_storage::ListChanges{enter(State::listing), covered, footings_[0].place});
  } else if (steps_.try_another_source()) {
    ask_changes();
  } else {
    give_up(arc_.last);
  }
}

/// This replica's own changes include the writes that it had logged and the chain never committed.
void Delta::on_changes_listed(const to_member::ChangesListed& listed) {
  if (!at(State::listing, listed.step)) {
    return;
  }
  if (!listed.changes) {
    return give_up(arc_.last);
  }
  node_.reached(footings_[0].is_recalled ? Branch::delta_after_restart : Branch::delta_taken);
  arc_.last = listed.changes->last;
  std::vector<Position> theirs = std::exchange(changed_, {});
  theirs.erase(std::ranges::upper_bound(theirs, arc_.last), theirs.end());
  std::ranges::set_union(theirs, listed.changes->positions, std::back_inserter(changed_));
  undone_ = changed_;
  begin_batch();
}

/// Its own records are read first. So the source has seen each of them that the chain wrote, and
/// lacks one only if it has been replaced.
void Delta::begin_batch() {
  state_ = State::resting;
  if (steps_.waits_for_cap()) {
    return;
  }
  steps_.begin_work();
  const std::size_t positions_max =
      node_.limits.slice_entries / (steps_.is_heavily_loaded() ? 8 : 1);
  batch_ = undone_.first(std::min(undone_.size(), std::max<std::size_t>(positions_max, 1)));
  if (batch_.empty()) {
    return install({}, {});
  }
  newer_.watch({batch_.front(), batch_.back()});
  out_.ask_storage(to_storage::Look{
      enter(State::looking), {batch_.begin(), batch_.end()}, steps_.extract_bytes()});
}

void Delta::cut_batch(Position last) {
  batch_ = {batch_.begin(), std::ranges::upper_bound(batch_, last)};
  FAWN_CHECK(!batch_.empty());
}

void Delta::on_looked(to_member::Looked& looked) {
  if (!at(State::looking, looked.step)) {
    return;
  }
  if (!looked.extract) {
    return give_up(batch_.back());
  }
  cut_batch(looked.extract->last);
  own_ = std::move(looked.extract->records);
  fetch();
}

void Delta::fetch() {
  PacketBuilder builder(batch_.size_bytes());
  auto request = builder.range(range_.ref()).initAskExtract();
  request.setStep(enter(State::fetching));
  request.setFirst(batch_.front());
  request.setLast(batch_.back());
  request.setBytesMax(steps_.extract_bytes());
  request.setPositions({batch_.data(), batch_.size()});
  out_.send(steps_.source(), builder.finish());
}

void Delta::on_extract(const Packet& packet) {
  const auto extract = packet.message().getRange().getExtract();
  if (!at(State::fetching, extract.getStep())) {
    return;
  }
  steps_.on_received(packet.bytes().size());
  steps_.set_source_load(extract.getLoad());
  const Arc covered{batch_.front(), std::min(extract.getLast(), batch_.back())};
  const auto theirs = unpack(view_of(extract.getRecords()), covered);
  if (!extract.getFailed() && covered.first <= covered.last && theirs &&
      std::ranges::none_of(*theirs, is_damaged)) {
    cut_batch(covered.last);
    base_ = combined(base_, decode(extract.getBase()));
    install(packet, writes_to_match(*theirs));
  } else if (steps_.try_another_source()) {
    fetch();
  } else {
    give_up(batch_.back());
  }
}

/// Extra records go last: a crash in between must leave a key with an old value, never with none.
std::vector<store::Write> Delta::writes_to_match(std::span<const store::Write> theirs) const {
  std::optional<std::vector<store::Write>> ours = unpack(own_, {});
  FAWN_CHECK(ours);
  std::erase_if(*ours, [this](const store::Write& own) { return own.position > batch_.back(); });
  std::vector<store::Write> writes;
  for (const store::Write& record : theirs) {
    const auto here = records_at(*ours, record.position);
    const auto own = std::ranges::find(here, record.key, &store::Write::key);
    const store::Version had = own == here.end() || is_damaged(*own) ? 0 : own->attributes.version;
    if (newer_.overtake(record)) {
      node_.reached(Branch::delta_skipped_newer_write);
    } else if (had == 0 || own->value != record.value || own->attributes != record.attributes) {
      // A cluster that has been put back from old copies uses its versions again.
      if (had > record.attributes.version) {
        node_.reached(Branch::delta_undid_own_write);
      }
      writes.push_back(record);
    }
  }
  for (const store::Write& own : *ours) {
    const auto replaces = [&](const store::Write& record) {
      return is_damaged(own) ? record.attributes.version == own.attributes.version
                             : record.key == own.key;
    };
    if (std::ranges::none_of(records_at(theirs, own.position), replaces)) {
      node_.reached(Branch::delta_removed_extra);
      writes.push_back(
          {store::Write::Kind::forget, own.position, {}, {}, {own.attributes.version}});
    }
  }
  return writes;
}

void Delta::install(const Packet& source, std::vector<store::Write> writes) {
  const std::uint64_t bytes = log_bytes(writes);
  if (bytes > gauges_.room.unpromised().copies) {
    return give_up(arc_.last);
  }
  const std::uint64_t step = enter(State::installing);
  promise_.emplace(gauges_.room, bytes);
  gauges_.traffic.copied_records +=
      std::ranges::count(writes, store::Write::Kind::put, &store::Write::kind);
  out_.ask_storage(to_storage::Install{.step = step,
                                       .source = source,
                                       .writes = std::move(writes),
                                       .copied = batch_arc(),
                                       .base = base_});
}

Arc Delta::batch_arc() const {
  return {arc_.first, batch_.size() == undone_.size() ? arc_.last : batch_.back()};
}

void Delta::on_installed(std::uint64_t step) {
  if (!at(State::installing, step)) {
    return;
  }
  const Arc done = batch_arc();
  remainder_.left.remove(done);
  gauges_.progress.on_covered(done);
  steps_.on_progress();
  if (done.last == arc_.last) {
    return finish();
  }
  arc_.first = done.last + 1;
  undone_ = undone_.subspan(batch_.size());
  newer_.stop();
  enter(State::resting);
  if (!steps_.rests(delta_rest_for_work)) {
    begin_batch();
  }
}

void Delta::on_resume(std::uint64_t step) {
  if (at(State::resting, step)) {
    begin_batch();
  }
}

void Delta::give_up(Position last) {
  node_.reached(Branch::delta_fell_back);
  remainder_.for_digests.add({arc_.first, last});
  finish();
}

void Delta::finish() {
  enter(State::idle);
  newer_.stop();
  batch_ = undone_ = {};
  changed_ = std::vector<Position>();
  std::string().swap(own_);
}

void Delta::on_tick() {
  if ((state_ != State::asking_changes && state_ != State::fetching) || !steps_.times_out()) {
    return;
  }
  out_.doubt(steps_.source());
  steps_.next_source();
  if (state_ == State::fetching) {
    begin_batch();
  } else {
    ask_changes();
  }
}

}  // namespace fawn::actors
