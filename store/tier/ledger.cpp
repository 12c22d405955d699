#include "store/tier/ledger.hpp"

#include "store/engine/walk.hpp"

namespace fawn::store {
namespace {

/// Bounds the log that is replayed after a crash.
constexpr std::uint32_t unapplied_segments_max = 4;

}  // namespace

/// Notes the writes of a segment again. A put that compaction or promotion made cannot be told
/// from a caller's, and need not be: flash has the record, and no longer takes it for clean.
class Ledger::Replay final : public Visitor {
public:
  Replay(Ledger& ledger, const Segment& segment, Place from)
      : ledger_(ledger), segment_(segment), from_(from) {}

  void on_current(const Scanned& item, Address) override { on_other(item); }

  void on_other(const Scanned& scanned) override {
    Record record = scanned.record;
    const Place place = segment_.place(scanned.offset);
    const bool is_copy = is_tombstone(record.head.kind) && record.head.horizon(place) != place;
    if (place >= from_ && record.head.kind <= RecordKind::drop && !is_copy) {
      record.key = scanned.head_is_sound && record.has_key() ? record.key : "";
      ledger_.note(record);
    }
  }

  Job<> after_slice(std::size_t) override { co_return {}; }

private:
  Ledger& ledger_;
  const Segment& segment_;
  Place from_;
};

Ledger::Ledger(const Flash& flash, ColdTier tier)
    : flash_(flash), tier_(std::move(tier)), readers_(std::make_shared<Readers>()) {}

Job<> Ledger::start() {
  for (SegmentPtr segment = core_.segments.from(segment_of(settled_)); segment && has_records();
       segment = core_.segments.from(segment->number + 1)) {
    if (segment->bytes > 0 && segment->place(segment->bytes) > settled_) {
      Replay replay(*this, *segment, settled_);
      FAWN_TRY(co_await walk_segment(core_, flash_.log, flash_.settler, segment, replay));
    }
  }
  is_started_ = true;
  if (!core_.options.read_only) {
    (void)co_await measure_space();
  }
  if (!open_.removals.empty()) {
    request_batch();
  }
  co_return {};
}

Job<> Ledger::close() {
  if (!core_.options.read_only) {
    (void)co_await flush();  // What it leaves undone is replayed.
  }
  while (writing_.is_running()) {
    co_await core_.changed();
  }
  is_started_ = false;
  FAWN_TRY(co_await wait_for_readers());
  co_return co_await call(&ColdStore::close, store());
}

bool Ledger::hides(Position position, std::string_view key, std::optional<Version> version,
                   Removals::Serial as_of) const {
  return open_.removals.covers(position, key, version, as_of) ||
         sealed_.covers(position, key, version, as_of);
}

bool Ledger::may_hold(Position position, std::string_view key, const View& view) const {
  return has_records() && !hides(position, key, std::nullopt, view.serial) &&
         store().may_hold(position, key);
}

Job<ColdPage> Ledger::scan(std::vector<Arc> arcs, std::size_t bytes_limit,
                           std::optional<View> as_of) {
  if (!has_records()) {
    co_return ColdPage();
  }
  // Out of the parameter, which lasts as long as the job does.
  const View held = as_of ? std::move(*as_of) : View{Removals::now, readers_};
  FAWN_LET(page, co_await call<ColdPage>(&ColdStore::scan, store(), std::move(arcs), bytes_limit));
  if (!page->gaps.empty()) {
    core_.condition.note({Finding::Kind::lost_records, binding().path()});
    if (core_.options.read_only) {
      tier_.binding.incomplete = true;
    } else if (core_.options.salvage) {
      (void)co_await condemn(outcome_of_gaps().error());
    }
  }
  std::erase_if(page->records, [&](const ColdRecord& record) {
    return hides(record.position, record.key, record.attributes.version, held.serial);
  });
  co_return page;
}

Result<> Ledger::outcome_of_gaps() const {
  if (core_.options.read_only && core_.options.salvage) {
    return {};
  }
  return Error{ErrorCode::damaged, binding().path() + " is damaged; run `fawn store repair`"};
}

std::uint64_t Ledger::batch_bytes() const {
  return std::min<std::uint64_t>(core_.options.segment_bytes, 8 << 20);
}

bool Ledger::is_destaging(Position position) const {
  return open_.puts.contains(position) ||
         (batch_ && std::ranges::binary_search(batch_->puts, position, {}, &ColdRecord::position));
}

void Ledger::bound_replay() {
  if (segment_of(flash_.log.end()) > segment_of(tier_.state.applied) + unapplied_segments_max) {
    request_batch();
  }
}

void Ledger::note(const Record& record) {
  const Head& head = record.head;
  bound_replay();
  if (!has_records() || head.kind == RecordKind::lost) {
    return;
  }
  if (!record.key.empty() && !is_destaging(head.position) &&
      !store().may_hold(head.position, record.key)) {
    return;
  }
  if (head.kind != RecordKind::drop && !core_.has_candidates(head.position) &&
      !hides(head.position, record.key, std::nullopt)) {
    tally().subtract(head.position);
    add_uncertainty();
  }
  remove(record);
}

void Ledger::remove(const Record& record) {
  const Head& head = record.head;
  open_.removals.add(record, ++serial_);
  // A batch removes before it puts, so what was destaged earlier is taken back.
  const bool is_drop = head.kind == RecordKind::drop;
  const auto end = open_.puts.upper_bound(is_drop ? head.arc().last : head.position);
  for (auto put = open_.puts.lower_bound(head.position); put != end;) {
    const bool is_removed = is_drop || Removals::Removal::of(record, 0).covers(
                                           put->second.key, put->second.attributes.version);
    put = is_removed ? open_.puts.erase(put) : std::next(put);
  }
  is_drop || open_.removals.bytes() >= batch_bytes() ? request_batch() : request_batch_soon();
}

void Ledger::destage(const Record& record) {
  const Head& head = record.head;
  tier_.state.has_records = true;
  open_.puts.emplace(head.position, ColdRecord{head.position, std::string(record.key),
                                               std::string(record.value), head.attributes});
  open_.put_bytes += head.record_bytes();
  ++core_.counters.destaged;
  if (head.attributes.expires_ms != 0) {
    add_uncertainty();
  }
}

/// A census reads every record, so one is called only after about as many reasons.
void Ledger::add_uncertainty() {
  if (++tier_.state.uncertain > tally().keys() / 2 + batch_bytes() / 128) {
    tier_.state.uncertain = 0;
    doubt({});
  }
}

void Ledger::on_floor(Version floor) {
  if (floor > tier_.state.floor && has_records()) {
    doubt({});
  }
  tier_.state.floor = std::max(tier_.state.floor, floor);
}

void Ledger::doubt(Arc arc) {
  tally().doubt(arc);
  core_.executor.post(lifetime_.guard([this] {
    if (on_doubt) {
      on_doubt();
    }
  }));
}

}  // namespace fawn::store
