#include "actors/node/clock_watch.hpp"

#include <fmt/core.h>

namespace fawn::actors {
namespace {

constexpr auto reading_interval = std::chrono::seconds(1);
/// A node that has heard no other clock for this long since its start goes by its own.
constexpr auto lone_wait = std::chrono::minutes(1);
/// Until every witness has answered, one wrong clock may seem to outvote a right one.
constexpr unsigned ticks_before_warning = 3;

}  // namespace

void ClockWatch::on_view(const View& view) {
  // The map may have an old address for a node that is down, and choose its witnesses by that.
  if (view.standing != View::Standing::up) {
    return;
  }
  const bool was_alone = std::exchange(witnesses_, view.witnesses).empty();
  std::erase_if(witnesses_, [this](const Peer& peer) { return node_.router.is_local(peer.id); });
  for (const Peer& witness : witnesses_) {
    node_.router.learn(witness.id, witness.address);
  }
  // A neighbour at its old address may stand for another process that has moved there.
  if (view.witnesses.empty()) {
    return node_.clock->trust_own_clock();
  }
  if (was_alone) {
    node_.clock->doubt_own_clock();
    first_asked_.reset();
  }
  ask(false);
}

void ClockWatch::ask(bool everyone) {
  first_asked_ = first_asked_.value_or(node_.now());
  for (const Peer& witness : witnesses_) {
    if (everyone || !node_.clock->has_reading(witness.id)) {
      const std::int64_t now = node_.now().time_since_epoch().count();
      node_.send(witness.id, make_packet([now](auto out) { out.setClockRequest(now); }));
    }
  }
}

void ClockWatch::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isClockReading()) {
    const auto reading = message.getClockReading();
    // An answer to an earlier life of this node has a time that means nothing here.
    if (const store::Instant asked{store::Duration(reading.getAskedAt())};
        first_asked_ && asked >= *first_asked_) {
      node_.clock->record(witnesses_, envelope.from, NodeId{reading.getProcess()}, asked,
                          store::WallTime(store::Duration(reading.getWallNs())));
    }
    return;
  }
  PacketBuilder builder;
  auto reading = builder.message().initClockReading();
  reading.setAskedAt(message.getClockRequest());
  reading.setWallNs(node_.executor.wall_time().time_since_epoch().count());
  reading.setProcess(raw(node_.router.first_node()));
  node_.send(envelope.from, builder.finish());
}

void ClockWatch::on_tick() {
  if (!witnesses_.empty()) {
    const bool due = node_.now() >= ask_all_at_;
    ask_all_at_ = due ? node_.now() + reading_interval : ask_all_at_;
    ask(due);
  }
  if (!node_.clock->is_confirmed() && first_asked_ && node_.now() - *first_asked_ > lone_wait) {
    node_.warn("no other node has shown its wall clock; expiry goes by this node's own");
    node_.clock->trust_own_clock();
  }
  node_.clock->proven_ms();  // So that a leap is dated, even while the store is idle.
  report_skew();
}

void ClockWatch::report_skew() {
  const std::int64_t skew_ms = node_.clock->skew_ms();
  if (skew_ms == 0 && std::exchange(ticks_skewed_, 0) >= ticks_before_warning) {
    node_.inform("the wall clock agrees with the other nodes' again");
  } else if (skew_ms != 0 && ++ticks_skewed_ == ticks_before_warning) {
    node_.reached(Branch::clock_outvoted);
    node_.warn(fmt::format(
        "clock skew: the wall clock is {:.1f} s {} the other nodes'; no key expires early for it",
        static_cast<double>(std::abs(skew_ms)) / 1000, skew_ms > 0 ? "ahead of" : "behind"));
  }
}

}  // namespace fawn::actors
