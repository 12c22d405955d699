#include "actors/backend/streamer.hpp"

#include <algorithm>

#include "actors/backend/ration.hpp"
#include "store/check.hpp"
#include "store/extract.hpp"

namespace fawn::actors {
namespace {

constexpr std::uint64_t parts_max = 4;
/// Each part ends in a file of its own.
constexpr std::uint64_t extracts_a_part_min = 8;

struct Tally {
  std::uint64_t records = 0;
  std::uint64_t log_bytes = 0;
};

/// Nothing if the extract does not start `asked`, or has a damaged record.
std::optional<Tally> tally_if_sound(schema::RangeMessage::Extract::Reader extract,
                                    const Arc& asked) {
  if (extract.getFailed() || !asked.contains(extract.getLast())) {
    return std::nullopt;
  }
  Tally tally;
  store::ExtractReader reader(view_of(extract.getRecords()), {asked.first, extract.getLast()});
  while (const std::optional<store::Write> write = reader.next()) {
    if (write->kind != store::Write::Kind::put) {
      return std::nullopt;
    }
    ++tally.records;
    tally.log_bytes += log_bytes(write->key.size(), write->value.size());
  }
  return reader.is_whole() ? std::optional(tally) : std::nullopt;
}

}  // namespace

void Streamer::start(const Arc& arc) {
  FAWN_CHECK(!active() && !gets_writes(range_, *range_.find(node_.id)));
  may_split_ = true;
  parts_.emplace_back(static_cast<const MemberPart&>(*this), arc, 0);
  advance();
}

Streamer::Part* Streamer::part_at(Part::State state, std::uint64_t step) {
  const auto found = std::ranges::find_if(
      parts_, [&](const Part& part) { return part.state == state && part.steps.number() == step; });
  return found == parts_.end() ? nullptr : &*found;
}

void Streamer::advance() {
  for (auto it = parts_.begin(); it != parts_.end();) {
    Part& part = *it++;
    if (part.waiting && part.taking_step == 0 && !hand_to_store(part)) {
      give_up(part);
    }
  }
  const bool takes_turns = range_.writable && active() && parts_.front().steps.is_heavily_loaded();
  for (Part& part : parts_) {
    const bool must_wait = takes_turns && (&part != &parts_.front() || part.taking_step != 0);
    if (part.state == Part::State::ready && !part.waiting && !must_wait) {
      part.state = Part::State::resting;
      if (!part.steps.rests(stream_rest_for_work(part.steps.work()))) {
        ask_within_cap(part);
      }
    }
  }
}

bool Streamer::hand_to_store(Part& part) {
  if (gauges_.room.is_tight() || part.waiting_log_bytes > gauges_.room.unpromised().puts) {
    return false;
  }
  part.promise.emplace(gauges_.room, part.waiting_log_bytes);
  part.has_intake = true;
  part.taking_step = ++gauges_.copy_steps;
  out_.ask_storage(to_storage::TakeIn{part.taking_step, part.arc, std::exchange(part.waiting, {})});
  return true;
}

void Streamer::on_resume(std::uint64_t step) {
  if (Part* part = part_at(Part::State::resting, step)) {
    ask_within_cap(*part);
  }
}

void Streamer::ask_within_cap(Part& part) {
  if (!part.steps.waits_for_cap()) {
    ask(part);
  }
}

void Streamer::ask(Part& part) {
  part.state = Part::State::asking;
  part.steps.begin_work();
  PacketBuilder builder;
  auto request = builder.range(range_.ref()).initAskExtract();
  request.setStep(part.steps.next());
  request.setFirst(part.unasked);
  request.setLast(part.arc.last);
  request.setBytesMax(part.steps.extract_bytes());
  out_.send(part.steps.source(), builder.finish());
}

void Streamer::on_extract(const Packet& packet) {
  const auto extract = packet.message().getRange().getExtract();
  Part* part = part_at(Part::State::asking, extract.getStep());
  if (part == nullptr) {
    return;
  }
  part->steps.on_received(packet.bytes().size());
  part->steps.set_source_load(extract.getLoad());
  part->state = Part::State::ready;
  if (const auto tally = tally_if_sound(extract, {part->unasked, part->arc.last})) {
    part->steps.on_progress();
    gauges_.traffic.copied_records += tally->records;
    gauges_.progress.on_covered({part->unasked, extract.getLast()});
    part->waiting = packet;
    part->waiting_log_bytes = tally->log_bytes;
    if (std::exchange(may_split_, false)) {
      split(*part, extract.getLast());
    }
    if (extract.getLast() == part->arc.last) {
      part->state = Part::State::received_all;
    } else {
      part->unasked = extract.getLast() + 1;
    }
  } else if (!part->steps.try_another_source()) {
    give_up(*part);
  }
  advance();
}

/// The first extract shows how much the arc holds.
void Streamer::split(Part& part, Position first_extract_last) {
  const Arc arc = part.arc;
  const Position width = arc.last - arc.first;
  const std::uint64_t extracts = width / std::max<Position>(first_extract_last - arc.first, 1);
  const std::uint64_t count = std::min(extracts / extracts_a_part_min, parts_max);
  for (std::uint64_t i = 1; i < count; ++i) {
    node_.reached(Branch::stream_split);
    const Position first = arc.first + width / count * i;
    parts_.back().arc.last = first - 1;
    parts_.emplace_back(static_cast<const MemberPart&>(*this), Arc{first, arc.last}, i);
  }
  FAWN_CHECK(first_extract_last <= part.arc.last);
}

void Streamer::on_taken_in(const to_member::TakenIn& taken) {
  const auto part = std::ranges::find(parts_, taken.step, &Part::taking_step);
  if (part == parts_.end()) {
    return;
  }
  part->taking_step = 0;
  part->promise.reset();
  if (taken.failed) {
    give_up(*part);
  } else if (taken.stored) {
    remainder_.left.remove({part->arc.first, *taken.stored});
    part->unstored = *taken.stored + 1;
    if (taken.stored == part->arc.last) {
      node_.reached(Branch::streamed);
      remove(*part);
    }
  }
  advance();
}

void Streamer::give_up(Part& part) {
  node_.reached(Branch::stream_fell_back);
  const Arc rest{part.unstored, part.arc.last};
  if (part.has_intake) {
    out_.ask_storage(to_storage::Abandon{rest});
  }
  remainder_.for_digests.add(rest);
  remove(part);
}

void Streamer::remove(const Part& part) {
  parts_.erase(std::ranges::find_if(parts_, [&](const Part& other) { return &other == &part; }));
}

void Streamer::on_tick() {
  for (Part& part : parts_) {
    if (part.state == Part::State::asking && part.steps.times_out()) {
      out_.doubt(part.steps.source());
      part.steps.next_source();
      ask(part);
    }
  }
}

}  // namespace fawn::actors
