#include "actors/backend/mark_keeper.hpp"

#include <algorithm>

#include "actors/backend/window.hpp"

namespace fawn::actors {
namespace {

/// Every segment repeats the memo.
constexpr std::uint64_t memo_bytes_max = 32 << 10;
constexpr std::uint64_t memos_a_segment_min = 8;
/// No claim covers the memo, so a disk that is nearly full does without it.
constexpr std::uint64_t memos_of_room_min = 64;
/// Beyond the grace period, for a failure to be noticed and for a node to register.
constexpr std::chrono::seconds kept_log_margin{5};
constexpr int log_ends_max = 64;

/// Such a store may not hold what it has logged.
bool has_met_damage(const store::Engine& engine) {
  using enum store::Finding::Kind;
  return engine.health().incomplete ||
         std::ranges::any_of(engine.findings(), [](const store::Finding& finding) {
           return finding.kind == damaged_record || finding.kind == lost_records;
         });
}

}  // namespace

MarkKeeper::MarkKeeper(const NodeFacts& node, store::Engine& engine)
    : node_(node),
      engine_(engine),
      marks_(has_met_damage(engine) ? Marks() : Marks::recall(engine.memo(), engine.stamps())),
      ends_{{node.now(), marks_.earliest().value_or(engine.log_end())}} {
  engine_.keep_log(ends_.front().place);
  save();
}

void MarkKeeper::on_view(const View& view) {
  marks_.leave_all_but(view.ranges);
  has_joins_ = std::ranges::any_of(view.ranges, [this](const Range& range) {
    return range.find(node_.id) != nullptr &&
           range.replicas.back().phase != Replica::Phase::serving;
  });
}

void MarkKeeper::on_append(const Range& range, const to_storage::Append& job) {
  has_appended_ = is_owed_ = true;
  const auto update = job.update.message().getRange().getUpdate();
  if (const auto records = update.getRecords(); records.size() != 0) {
    marks_.follow(range.ref(), records[records.size() - 1].getAttributes().getVersion(),
                  Sequence{update.getSequence()}, job.committed);
  }
  // What a donor offers does not go down the chain.
  if (job.stamp && update.getTrail() != 0 && range.donors.empty()) {
    marks_.begin_trail(range, update.getTrail(), engine_.log_end());
    ticks_until_save_ = 0;
  }
}

void MarkKeeper::on_copied(const Arc& arc, const Base& base) {
  marks_.note_copy(arc, base, engine_.log_end());
  is_owed_ = true;
}

void MarkKeeper::on_drop(const Arc& arc) {
  if (marks_.forget(arc)) {
    save();
  }
}

void MarkKeeper::on_tick() {
  marks_.mark(engine_.log_end());
  const bool is_idle = !std::exchange(has_appended_, false);
  if (ticks_until_save_ > 0) {
    --ticks_until_save_;
    return;
  }
  ticks_until_save_ = node_.settings.heartbeat_misses - 1;
  keep_log();
  save();
  // The memo enters the log ahead of the next record, and a stream or an idle node may log none
  // for hours. Stating the handover again is a record that changes nothing.
  if (is_idle && std::exchange(is_owed_, false) && !engine_.memo().empty()) {
    engine_.set_handover(engine_.handover(), [](const Result<>& /*logged*/) {});
  }
}

void MarkKeeper::save() {
  engine_.set_memo(
      marks_.memo(std::min({memo_bytes_max, node_.options.store.segment_bytes / memos_a_segment_min,
                            engine_.health().room.puts / memos_of_room_min})));
}

/// A node may return within the grace period. A join needs the log from its start, however long
/// it takes.
void MarkKeeper::keep_log() {
  const store::Instant now = node_.now();
  const store::Duration span = node_.settings.grace + kept_log_margin;
  if (now - ends_.back().at >= span / log_ends_max) {
    ends_.push_back({now, engine_.log_end()});
  }
  const std::size_t held = has_joins_ ? 1 : 0;
  while (ends_.size() > held + 1 && ends_[held + 1].at <= now - span) {
    ends_.erase(ends_.begin() + static_cast<std::ptrdiff_t>(held));
  }
  engine_.keep_log(ends_.front().place);
  marks_.forget_before(ends_.front().place);
}

}  // namespace fawn::actors
