#include "store/engine/stamp_log.hpp"

#include <algorithm>

#include "store/engine/log_reader.hpp"

namespace fawn::store {
namespace {

enum class Scope : std::uint8_t { all = 1, change, all_and_memo };
constexpr unsigned follows_bit = 1;
constexpr unsigned damaged_bit = 2;
constexpr unsigned dropped_bit = 4;

std::string encode_value(Scope scope, std::span<const Stamp> stamps, std::string_view memo = {}) {
  std::string value(1, static_cast<char>(scope));
  if (scope == Scope::all_and_memo) {
    append_varints(value, memo.size());
    value += memo;
  }
  for (const Stamp& stamp : stamps) {
    append_fixed(value, stamp.arc.first);
    append_fixed(value, stamp.arc.last);
    append_varints(value, stamp.version,
                   (stamp.follows ? follows_bit : 0) | (stamp.damaged ? damaged_bit : 0) |
                       (stamp.dropped ? dropped_bit : 0));
  }
  return value;
}

/// `stamps` is empty until a record with all of them has been read. False if the value is not one.
bool replay_value(std::string_view value, std::optional<Stamps>& stamps, std::string& memo) {
  Decoder in(value);
  const auto scope = static_cast<Scope>(in.fixed<std::uint8_t>());
  if (scope != Scope::change) {
    memo = scope == Scope::all_and_memo ? in.bytes(in.varint()) : "";
    stamps.emplace();
  }
  while (stamps && in.has_more()) {
    Stamp stamp{.arc = {in.fixed<Position>(), in.fixed<Position>()}, .version = in.varint()};
    const std::uint64_t bits = in.varint();
    stamp.follows = (bits & follows_bit) != 0;
    stamp.damaged = (bits & damaged_bit) != 0;
    stamp.dropped = (bits & dropped_bit) != 0;
    if (!in.ok() || stamp.arc.first > stamp.arc.last) {
      return false;
    }
    overlay(*stamps, stamp);
  }
  return true;
}

void follow_put(Stamps& stamps, const Head& head) {
  const Stamp* stamp = head.kind == RecordKind::put ? stamp_at(stamps, head.position) : nullptr;
  if (stamp != nullptr && stamp->follows && stamp->version < head.attributes.version) {
    stamps[stamp - stamps.data()].version = head.attributes.version;
  }
}

SegmentPtr last_with_records(const Core& core) {
  const auto& all = core.segments.all();
  const auto last = std::find_if(all.rbegin(), all.rend(), [](const auto& entry) {
    return !entry.second->runs || entry.second->runs->size() > 0;
  });
  return last == all.rend() ? nullptr : last->second;
}

}  // namespace

std::string encode_stamps(const Stamps& stamps, std::string_view memo) {
  return encode_value(memo.empty() ? Scope::all : Scope::all_and_memo, stamps, memo);
}

std::string encode_change(const Stamp& stamp) {
  return encode_value(Scope::change, {&stamp, 1});
}

Record stamp_record(const Handover& handover, std::string_view value) {
  Record record = Record::of(handover);
  record.value = value;
  return record.with_tag(record.head.attributes.tag);  // Which measures it again.
}

void Annals::follow(const Head& head) {
  follow_put(stamps_, head);
}

Job<> load_stamps(Core& core, Place log_end) {
  const SegmentPtr segment = last_with_records(core);
  const bool is_new = !segment && segment_of(log_end) <= 1;
  core.annals.restore({{.version = is_new ? Stamp::blank : Stamp::undated}}, "");
  if (!segment) {
    co_return {};
  }
  FAWN_LET(file, co_await core.files.open(segment, FileKind::segment));
  Scanner scanner(log_reader(core, *file, segment->number),
                  SegmentParser(core.layout.salt(), segment->number), segment->bytes,
                  2 * core.slice_bytes());
  std::optional<Stamps> stamps;
  std::string memo;
  while (!scanner.is_done()) {
    FAWN_TRY(co_await scanner.advance());
    for (const Scanned& scanned : scanner.records()) {
      const Record& record = scanned.record;
      if (record.head.kind == RecordKind::handover && record.head.value_bytes != 0 &&
          !(record.has_value() && replay_value(record.value, stamps, memo))) {
        stamps.reset();
      } else if (stamps) {
        follow_put(*stamps, record.head);
      }
    }
  }
  if (stamps && scanner.parser().gaps().empty()) {
    core.annals.restore(std::move(*stamps), core.condition.is_incomplete() ? "" : std::move(memo));
  }
  co_return {};
}

}  // namespace fawn::store
