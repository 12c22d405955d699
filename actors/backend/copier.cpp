#include "actors/backend/copier.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "actors/backend/base.hpp"
#include "actors/backend/digests.hpp"
#include "actors/backend/ration.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

/// Sizes a request; the source stops at Limits::fetch_bytes whatever the records' real size.
constexpr std::size_t typical_record_bytes = 256;

}  // namespace

Copier::Copier(const MemberPart& given, const Window& window)
    : MemberPart(given),
      newer_(window),
      is_holder_(std::ranges::count(range_.holders, node_.id) != 0),
      is_donor_(std::ranges::count(range_.donors, node_.id) != 0) {}

void Copier::add(Job job) {
  jobs_.push_back(std::move(job));
  next_job();
}

void Copier::start() {
  started_ = true;
  next_job();
}

bool Copier::is_healing(Position position) const {
  return std::ranges::any_of(
      jobs_, [&](const Job& job) { return job.mode == Mode::heal && job.left.contains(position); });
}

void Copier::enter(State state) {
  state_ = state;
  promise_.reset();
  steps_.next();
}

void Copier::next_job() {
  if (started_ && state_ == State::idle && !jobs_.empty()) {
    findings_ = {};
    begin_slice();
  }
}

void Copier::begin_slice() {
  const Arc& left = job().left;
  slice_ = {left.first, left.first + std::min(width_, left.last - left.first)};
  missing_.clear();
  extra_.clear();
  damage_.begin_slice();
  base_ = {};
  fitting_records_ = SIZE_MAX;
  newer_.watch(*slice_);
  steps_.begin_work();
  enter(State::listing);
  out_.ask_storage(to_storage::List{steps_.number(), *slice_});
}

void Copier::try_next_source() {
  steps_.next_source();
  begin_slice();
}

void Copier::on_listed(to_member::Listed& listed) {
  if (!at(State::listing, listed.step)) {
    return;
  }
  slice_ = listed.slice;
  local_ = std::move(listed.entries);
  local_stamps_ = std::move(listed.stamps);
  if (steps_.sources() == 0) {
    return finish_slice();
  }
  if (job().mode == Mode::heal) {
    local_.clear();  // The damaged record is listed like a sound one.
  }
  enter(State::comparing);
  const std::size_t count = Leaves::count_for(local_.size());
  const Leaves leaves(*slice_, local_, count);
  PacketBuilder builder(count * sizeof(std::uint64_t));
  auto compare = builder.range(range_.ref()).initCompare();
  compare.setStep(steps_.number());
  compare.setFirst(slice_->first);
  compare.setLast(slice_->last);
  auto digests = compare.initDigests(count);
  for (capnp::uint i = 0; i < count; ++i) {
    digests.set(i, leaves.digest(i));
  }
  out_.send(steps_.source(), builder.finish());
}

void Copier::on_differences(schema::RangeMessage::Differences::Reader differences,
                            std::size_t bytes) {
  if (!at(State::comparing, differences.getStep())) {
    return;
  }
  if (job().mode == Mode::join) {
    steps_.on_received(bytes);
    base_ = decode(differences.getBase());
  }
  width_ = differences.getWidth();
  // The first release says only whether it has clients.
  steps_.set_source_load(differences.getBusy() && !differences.hasBase() ? 1
                                                                         : differences.getLoad());
  if (differences.getTooWide()) {
    return begin_slice();
  }
  const Leaves leaves(*slice_, local_, Leaves::count_for(local_.size()));
  std::vector<store::Entry> theirs;
  for (const auto leaf : differences.getLeaves()) {
    if (leaf.getIndex() >= leaves.size()) {
      return;
    }
    theirs.clear();
    for (const auto entry : leaf.getEntries()) {
      theirs.push_back(decode(entry));
    }
    const auto ours = leaves[leaf.getIndex()];
    std::ranges::set_difference(theirs, ours, std::back_inserter(missing_));
    std::ranges::set_difference(ours, theirs, std::back_inserter(extra_));
  }
  if (job().mode == Mode::verify) {
    std::set<Position> differing;
    for (const store::Entry& entry : missing_) {
      differing.insert(entry.position);
    }
    for (const store::Entry& entry : extra_) {
      differing.insert(entry.position);
    }
    findings_.differences += std::ranges::count_if(
        differing, [this](Position position) { return !newer_.has(position); });
    return finish_slice();
  }
  if (job().mode == Mode::shed) {
    std::erase_if(extra_, [this](const store::Entry& own) {
      return std::ranges::binary_search(missing_, own.position, {}, &store::Entry::position);
    });
    return finish_slice();
  }
  if (is_donor_ && !is_holder_) {
    missing_.clear();
    std::erase_if(extra_, [this](const auto& own) { return own.version <= range_.donated_after; });
    return offer_next();
  }
  if (!job().key.empty() && missing_.empty() && !newer_.has(slice_->first)) {
    return erase_damaged_key();
  }
  continue_slice();
}

/// The source has no such key, so the damaged record has expired or been flushed. No listing shows
/// such a record, and yet it keeps its key from being read.
void Copier::erase_damaged_key() {
  PacketBuilder builder(job().key.size());
  auto records = builder.range(range_.ref()).initFetched().initRecords(1);
  encode(store::Write{.kind = store::Write::Kind::erase, .key = job().key}, records[0]);
  const Packet packet = builder.finish();
  std::vector writes{decode(packet.message().getRange().getFetched().getRecords()[0])};
  enter(State::installing);
  if (make_room_for(writes, &store::Room::erases)) {
    out_.ask_storage(to_storage::Install{steps_.number(), packet, std::move(writes)});
  }
}

void Copier::continue_slice() {
  if (missing_.empty()) {
    return finish_slice();
  }
  enter(State::fetching);
  const std::size_t count = std::min(
      {missing_.size(), fitting_records_, 1 + node_.limits.fetch_bytes / typical_record_bytes});
  PacketBuilder builder(count * sizeof(store::Entry));
  auto fetch = builder.range(range_.ref()).initFetch();
  fetch.setStep(steps_.number());
  auto entries = fetch.initEntries(count);
  for (capnp::uint i = 0; i < count; ++i) {
    encode(missing_[i], entries[i]);
  }
  out_.send(steps_.source(), builder.finish());
}

void Copier::on_fetched(const Packet& packet) {
  const auto fetched = packet.message().getRange().getFetched();
  if (!at(State::fetching, fetched.getStep()) || fetched.getCovered() == 0 ||
      fetched.getCovered() > missing_.size()) {
    return;
  }
  std::vector<store::Write> writes;
  for (const auto record : fetched.getRecords()) {
    const store::Write write = decode(record);
    if (newer_.overtake(write)) {
      node_.reached(Branch::copy_skipped_newer_write);
    } else {
      writes.push_back(write);
    }
  }
  const auto room = job().mode == Mode::heal ? &store::Room::erases : &store::Room::copies;
  if (fetched.getCovered() > 1 && log_bytes(writes) > gauges_.room.unpromised().*room) {
    fitting_records_ = fetched.getCovered() / 2;
    return continue_slice();
  }
  missing_.erase(missing_.begin(), missing_.begin() + fetched.getCovered());
  source_untried_ = fetched.getUntried();
  base_ = combined(base_, decode(fetched.getBase()));
  for (const auto entry : fetched.getDamaged()) {
    damage_.add(decode(entry), steps_.source());
  }
  enter(State::installing);
  if (!make_room_for(writes, room)) {
    return;
  }
  if (job().mode == Mode::join) {
    steps_.on_received(packet.bytes().size());
    gauges_.traffic.copied_records += writes.size();
  }
  out_.ask_storage(to_storage::Install{steps_.number(), packet, std::move(writes)});
}

/// If they do not fit, the slice starts again once they do.
bool Copier::make_room_for(const std::vector<store::Write>& writes,
                           std::uint64_t store::Room::*kind) {
  const std::uint64_t bytes = log_bytes(writes);
  if (bytes <= gauges_.room.unpromised().*kind) {
    promise_.emplace(gauges_.room, bytes);
    return true;
  }
  node_.reached(Branch::copy_starved);
  enter(State::starved);
  lacking_kind_ = kind;
  lacking_bytes_ = bytes;
  return false;
}

void Copier::on_starved_tick() {
  if (lacking_bytes_ <= gauges_.room.unpromised().*lacking_kind_) {
    return begin_slice();
  }
  gauges_.room.note_shortage(lacking_bytes_, node_.now());
  if (job().mode == Mode::join && node_.now() >= shed_again_at_) {
    const auto rest = [this, began = node_.now()](const Findings& /*findings*/) {
      shed_again_at_ = node_.now() + node_.settings.silence() +
                       rest_after(node_.now() - began, 1, rest_for_work);
    };
    jobs_.push_front({Mode::shed, range_.arc, rest});
    begin_slice();
  }
}

/// Extra records go last: a crash in between must leave a key with an old value, never with none.
void Copier::finish_slice() {
  if (!damage_.records().empty()) {
    node_.reached(Branch::copy_source_damaged);
    if (!damage_.is_on_all(steps_.sources())) {
      return try_next_source();
    }
    using enum SourceDamage::Remedy;
    const auto remedy = job().mode == Mode::join
                            ? damage_.find_remedy({local_stamps_, extra_}, source_untried_)
                            : give_up;
    if (remedy == offer) {
      return offer_next();
    }
    if (remedy == wait) {
      return enter(State::fetching);  // The timeout tries again.
    }
    node_.warn(
        fmt::format("{} records are damaged on every serving replica", damage_.records().size()));
  }
  std::vector<store::Write> writes;
  if (job().mode == Mode::join || job().mode == Mode::shed) {
    for (const auto& [position, version] : extra_) {
      node_.reached(Branch::copy_removed_extra);
      writes.push_back({store::Write::Kind::forget, position, {}, {}, {version}});
    }
    for (const auto& [position, version] : damage_.records()) {
      if (!newer_.has(position)) {
        writes.push_back({store::Write::Kind::lost, position, {}, {}, {version}});
      }
    }
  } else if (job().mode == Mode::heal && damage_.records().empty() && steps_.sources() != 0) {
    node_.reached(Branch::record_healed);
    ++findings_.healed;
  }
  enter(State::finishing);
  if (make_room_for(writes, &store::Room::erases)) {
    out_.ask_storage(to_storage::Install{
        .step = steps_.number(),
        .writes = std::move(writes),
        .copied = job().mode == Mode::join || job().mode == Mode::shed ? slice_ : std::nullopt,
        .base = damage_.records().empty() ? base_ : Base{}});
  }
}

void Copier::offer_next() {
  FAWN_CHECK(is_donor_ && job().mode == Mode::join);
  if (is_holder_ && damage_.records().empty()) {
    return begin_slice();
  }
  if (!is_holder_ && extra_.empty()) {
    return finish_slice();
  }
  enter(State::offering);
  to_storage::MakeOffer offer{steps_.number(), steps_.source()};
  if (is_holder_) {
    offer.damaged = damage_.records().back();
    std::ranges::copy_if(extra_, std::back_inserter(offer.entries),
                         [&](const auto& own) { return own.position == offer.damaged->position; });
  } else {
    const std::size_t count = 1 + node_.limits.fetch_bytes / typical_record_bytes;
    offer.entries.assign(extra_.begin(), extra_.begin() + std::min(count, extra_.size()));
  }
  out_.ask_storage(std::move(offer));
}

void Copier::on_offered(const to_member::Offered& offered) {
  if (at(State::offering, offered.step)) {
    offered_ = offered.covered;
  }
}

void Copier::on_offer_taken(std::uint64_t step) {
  if (!at(State::offering, step)) {
    return;
  }
  steps_.on_progress();
  if (is_holder_) {
    damage_.on_offer_taken();
  } else {
    extra_.erase(extra_.begin(), extra_.begin() + offered_);
  }
  offer_next();
}

void Copier::on_installed(std::uint64_t step) {
  if (at(State::installing, step)) {
    steps_.on_progress();
    pause();
  } else if (at(State::finishing, step)) {
    steps_.on_progress();
    advance();
  }
}

void Copier::advance() {
  findings_.records += local_.size();
  damage_.end_slice();
  newer_.stop();
  const Arc slice = *std::exchange(slice_, std::nullopt);
  if (job().on_slice) {
    job().on_slice(slice);
  }
  if (slice.last != job().left.last) {
    job().left.first = slice.last + 1;
    return pause();
  }
  const Job finished = std::move(job());
  jobs_.pop_front();
  enter(State::idle);
  local_ = {};
  if (finished.done) {
    finished.done(findings_);
  }
  next_job();
}

void Copier::pause() {
  enter(State::pausing);
  if (job().mode == Mode::heal || !steps_.rests(rest_for_work)) {
    on_resume(steps_.number());
  }
}

void Copier::on_resume(std::uint64_t step) {
  if (!at(State::pausing, step) || (job().mode == Mode::join && steps_.waits_for_cap())) {
    return;
  }
  steps_.begin_work();
  if (slice_) {
    continue_slice();
  } else {
    begin_slice();
  }
}

void Copier::on_tick() {
  if (state_ == State::starved) {
    return on_starved_tick();
  }
  if (state_ == State::idle || state_ == State::pausing || !steps_.times_out()) {
    return;
  }
  if (state_ == State::comparing || state_ == State::fetching || state_ == State::offering) {
    out_.doubt(steps_.source());
  }
  try_next_source();
}

}  // namespace fawn::actors
