#include "actors/backend/tallies.hpp"

#include <algorithm>

#include "actors/wire/scan.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t tallies_max = 1024;
/// A count that has taken longer is taken to hang, and its askers turn to other replicas.
constexpr std::chrono::minutes count_time_max{10};

}  // namespace

void Tallies::Tally::answer(Packet packet) const {
  member->send(to_member::CopyAnswer{asker, std::move(packet)});
}

void Tallies::start(const ActorRef<MemberMessage>& member, NodeId asker, std::uint64_t id,
                    Arc arc) {
  // The same request may come again for a new version of the range, which may have another end.
  if (std::ranges::any_of(waiting_, [&](const Tally& tally) {
        return tally.asker == asker && tally.id == id && tally.member == member;
      })) {
    return;
  }
  if (waiting_.size() >= tallies_max) {
    return node_.send(asker, page_packet(id, Error{ErrorCode::unavailable,
                                                   "the cluster is overloaded with counts"}));
  }
  waiting_.push_back({member, asker, id, arc});
  if (waiting_.size() == 1) {
    count_first();
  }
  remind_soon();
}

void Tallies::count_first() {
  const auto on_counted = [this](const Result<std::uint64_t>& keys) {
    const Tally& tally = waiting_.front();
    if (keys) {
      tally.answer(page_packet(tally.id, ScanPage{.cursor = tally.arc.last + 1, .count = *keys}));
    } else {
      tally.answer(page_packet(tally.id, Error{ErrorCode::unavailable, keys.error().message}));
    }
    waiting_.pop_front();
    if (!waiting_.empty()) {
      count_first();
      remind_soon();
    }
  };
  counting_since_ = node_.now();
  engine_.count(waiting_.front().arc, node_.clock->earliest_ms(), lifetime_.guard(on_counted));
}

void Tallies::remind_soon() {
  if (waiting_.empty() || std::exchange(will_remind_, true)) {
    return;
  }
  node_.executor.after(node_.settings.silence() / 2, lifetime_.guard([this] {
    will_remind_ = false;
    if (node_.now() - counting_since_ > count_time_max) {
      return;
    }
    for (const Tally& tally : waiting_) {
      tally.answer(still_counting_packet(tally.id));
    }
    remind_soon();
  }));
}

}  // namespace fawn::actors
