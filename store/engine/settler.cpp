#include "store/engine/settler.hpp"

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/summaries.hpp"

namespace fawn::store {
namespace {

/// Handing a read to the kernel takes about 5 us, and a round's are handed over in one turn.
constexpr std::size_t round_reads = 80;
/// Nobody waits for a turn to end while the store is being opened.
constexpr std::size_t opening_round_reads = 256;
/// A position with this many records is settled at once, or reading it would be slow.
constexpr std::size_t hot_rivals = 8;
/// Replaying an overwrite reads two keys; replaying a new key reads none.
constexpr std::uint64_t overwrite_replay_cost = 3;

}  // namespace

struct Settler::Round final : Gather {
  void finish() override { std::exchange(wake, {})(); }

  std::vector<std::pair<std::uint32_t, std::uint32_t>> ranges;
  std::vector<Chunk> second_reads;
  Task wake;
};

void Settler::apply(const Record& record, const Location& location) {
  const bool has_rivals = evict_unwritten_rivals(record);
  if (has_rivals) {
    const std::size_t bytes = record.head.bytes + record.head.key_bytes;
    FAWN_CHECK(fresh_.empty() || fresh_.back().place < location.place());
    fresh_.push_back(
        {location.place(), written_.queued(),
         std::pmr::string(log_.unwritten(location.place()).substr(0, bytes), &fresh_memory_)});
  }
  admit(record.head.kind, record.head.position, location, has_rivals ? &written_ : nullptr);
  core_.note_tail(record.head, location.place(), rivals_.empty());
  if (record.head.kind == RecordKind::forget || record.head.kind == RecordKind::lost) {
    last_unnamed_ = written_.queued();
  }
}

void Settler::replay(Segment& segment, const SummaryEntry& entry) {
  std::size_t rivals = 0;
  core_.index.find(entry.position, [&](Address) { ++rivals; });
  Queue* const queue = rivals == 0 ? nullptr : rivals < hot_rivals ? &replayed_ : &written_;
  admit(entry.kind(), entry.position, {&segment, entry.offset, entry.record_bytes}, queue);
}

void Settler::finish_replay() {
  FAWN_CHECK(is_replaying_);
  is_replaying_ = false;
  replayed_wanted_ = replayed_.queued();
  append_owed();
  schedule();
}

void Settler::append_owed() {
  for (const Record& tombstone : std::exchange(owed_, {})) {
    if (!core_.horizons.is_dropped(tombstone.head.position, tombstone.head.horizon(0) - 1)) {
      append_tombstone(tombstone);
    }
  }
}

void Settler::append_tombstone(const Record& tombstone) {
  const Location location = log_.append(tombstone);
  admit(tombstone.head.kind, tombstone.head.position, location, nullptr);
  core_.note_tail(tombstone.head, location.place(), false);
}

void Settler::admit(RecordKind kind, Position position, const Location& location, Queue* queue) {
  if (queue != nullptr || is_item(kind) || core_.horizons.needs_marker(position)) {
    core_.admit(*location.segment, location.offset, position, location.bytes_max);
  }
  if (queue != nullptr) {
    queue->positions.push_back(position);
    core_.counters.replay_cost += overwrite_replay_cost;
    schedule();
  }
}

Settler::Queue* Settler::next_queue() {
  if (failure_) {
    return nullptr;
  }
  // The backlog gets every other round, so that steady writes cannot starve it.
  const bool has_backlog = replayed_.settled < replayed_wanted_;
  if (has_backlog && (written_.positions.empty() || rounds_ % 2 == 0)) {
    return &replayed_;
  }
  return written_.positions.empty() ? nullptr : &written_;
}

void Settler::schedule() {
  if (!is_scheduled_ && !job_.is_running() && next_queue() != nullptr) {
    is_scheduled_ = true;
    core_.executor.post(lifetime_.guard([this] {
      job_ = run();
      is_scheduled_ = false;
    }));
  }
}

/// Settles what needs no read, so that a hot key does not pile up. True if rivals are left.
bool Settler::evict_unwritten_rivals(const Record& record) {
  const Position position = record.head.position;
  rivals_.clear();
  core_.index.find(position, [&](Address address) { rivals_.push_back(address); });
  bool has_rivals = false;
  for (const Address address : rivals_) {
    const Location location = core_.segments.locate(address);
    if (location.place() >= log_.written() && record.head.kind != RecordKind::forget) {
      const std::string_view bytes = log_.unwritten(location.place());
      const Head head = decode_head(bytes, core_.layout.seed_at(location.place())).value();
      if (head.position == position && head.key_sum == record.head.key_sum &&
          Record::after(head, bytes).key == record.key) {
        core_.evict(*location.segment, address, position, head.record_bytes());
        continue;
      }
    }
    has_rivals = true;
  }
  return has_rivals;
}

Job<> Settler::wait(std::uint64_t replayed) {
  const std::uint64_t written = written_.queued();
  replayed_wanted_ = std::max(replayed_wanted_, replayed);
  schedule();
  while (written_.settled < written || replayed_.settled < replayed) {
    if (failure_) {
      co_return *failure_;
    }
    co_await core_.changed();
  }
  co_return {};
}

Job<> Settler::run() {
  for (; Queue* const queue = next_queue(); ++rounds_) {
    const Result<> settled = co_await settle_next(*queue);
    if (!settled) {
      failure_ = settled.error();
      core_.condition.fail(*failure_);
    }
    core_.notify();
  }
  co_return {};
}

Job<> Settler::settle_next(Queue& queue) {
  const std::size_t reads = is_replaying_ ? opening_round_reads : round_reads;
  const std::size_t most = is_replaying_ || &queue == &replayed_ ? reads / 2 : reads;
  std::vector<Position> positions = queue.positions.front(most);
  const std::size_t count = positions.size();
  std::sort(positions.begin(), positions.end());
  positions.erase(std::unique(positions.begin(), positions.end()), positions.end());
  const auto round = std::make_shared<Round>();
  round->reserve(2 * positions.size());
  round->ranges.reserve(positions.size());
  for (std::size_t i = 0; i < positions.size(); ++i) {
    core_.index.prefetch(i, positions.size(), [&](std::size_t at) { return positions[at]; });
    round->ranges.push_back(round->add(core_, positions[i], head_bytes_max + key_bytes_max));
  }
  supply_fresh(*round);
  const Wakeup read;
  round->wake = read.callback();
  gatherer_.start(round);
  co_await read;
  for (std::size_t i = 0; i < positions.size(); ++i) {
    core_.index.prefetch(
        i, positions.size(), [&](std::size_t at) { return positions[at]; }, Page::Use::replace);
    candidates_.clear();
    for (std::uint32_t index = round->ranges[i].first; index < round->ranges[i].second; ++index) {
      const Probe& probe = round->probes()[index];
      if (probe.failed || !add_candidate(positions[i], probe, index, probe.bytes)) {
        FAWN_TRY(co_await add_unreadable(positions[i], *round, index));
      }
    }
    remove_replaced(*round);
  }
  queue.positions.pop_front(count);
  queue.settled += count;
  FAWN_CHECK(count > 0 && queue.settled <= queue.queued());
  while (!fresh_.empty() && fresh_.front().number < written_.settled) {
    fresh_.pop_front();
  }
  co_return {};
}

void Settler::supply_fresh(Round& round) const {
  for (std::uint32_t index = 0; index < round.probes().size(); ++index) {
    const Place place = round.probes()[index].place();
    const auto found = std::partition_point(fresh_.begin(), fresh_.end(),
                                            [&](const Fresh& each) { return each.place < place; });
    if (found != fresh_.end() && found->place == place) {
      round.supply(index, found->head_and_key);
    }
  }
}

/// False if `bytes` have no sound head.
bool Settler::add_candidate(Position position, const Probe& probe, std::uint32_t index,
                            std::string_view bytes) {
  const std::optional<Head> head = decode_head(bytes, core_.layout.seed_at(probe.place()));
  if (head && head->position == position) {
    const Record record = Record::after(*head, bytes);
    candidates_.push_back({probe.place(), record, index, record.has_key()});
  }
  return head.has_value();
}

/// Tries again after an I/O error. Failing that, the summary says what the record was.
Job<> Settler::add_unreadable(Position position, Round& round, std::uint32_t index) {
  const Probe& probe = round.probes()[index];
  if (probe.failed) {
    FAWN_LET(file, co_await core_.files.open(probe.segment, FileKind::segment));
    const Result<Chunk> chunk = co_await read_range(*file, probe.offset, probe.wanted_bytes);
    if (chunk && add_candidate(position, probe, index, chunk->bytes)) {
      round.second_reads.push_back(*chunk);
      co_return {};
    }
  }
  FAWN_LET(stand_in, co_await stand_in_for(core_, probe.segment, probe.offset, position));
  if (*stand_in) {
    candidates_.push_back({probe.place(), **stand_in, index});
  }
  co_return {};
}

void Settler::remove_replaced(const Round& round) {
  decide_fates(candidates_);
  for (std::size_t i = 0; i < candidates_.size(); ++i) {
    const Candidate& candidate = candidates_[i];
    const Head& head = candidate.record.head;
    // Where no tombstone can be written for an orphan, the orphan itself must hide the run's
    // record.
    const bool may_hide =
        is_item(head.kind) ? candidate.fate == Candidate::Fate::orphaned && core_.options.read_only
                           : !is_superseded(candidate, std::span(candidates_).subspan(i + 1));
    if (candidate.fate != Candidate::Fate::current &&
        !(may_hide && core_.horizons.needs_marker(head.position))) {
      const Probe& probe = round.probes()[candidate.probe];
      core_.evict(*probe.segment, probe.address, head.position, head.record_bytes());
    }
    if (candidate.fate == Candidate::Fate::orphaned && !core_.options.read_only) {
      owed_.push_back(tombstone_for(head, candidate.place));
    }
  }
  if (!is_replaying_) {
    append_owed();
  }
}

}  // namespace fawn::store
