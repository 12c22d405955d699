#pragma once

#include <deque>
#include <list>
#include <map>

#include "actors/frontend/destinations.hpp"
#include "actors/frontend/hand.hpp"

namespace fawn::actors {

/// Keeps the replicas of a front-end's wedge within their capacity, if the cluster evicts. Each
/// range goes through rounds: it asks its replicas how full they are, asks one of them for a page
/// of keys, and deletes some of those as a client would. Any key may be deleted, so no answer needs
/// to be current, and a round that is lost is only begun again.
class Evictor final : Caller {
public:
  /// `submit` takes a delete. `on_room` says that writes which were not admitted may try again.
  Evictor(const NodeContext& node, Destinations& destinations, std::function<void(Call&)> submit,
          store::Task on_room)
      : node_(node),
        destinations_(destinations),
        submit_(std::move(submit)),
        on_room_(std::move(on_room)) {}

  /// After `destinations` has had it.
  void on_view(const View& view);
  void on_packet(const Envelope& envelope);

  bool is_on() const { return !stretches_.empty(); }
  void note_use(Position position) { recency_.note_use(position); }
  /// For a client's write to an owned range. False if it must wait for room.
  bool admit(const Ticket& ticket);
  /// For one of its own deletes: whether the key has been used since it was chosen.
  bool spares(const Ticket& ticket) const;

  void watch(EvictionWatcher watcher) { watcher_ = std::move(watcher); }
  std::uint64_t evictions() const { return evictions_; }
  std::size_t recency_bytes() const { return is_on() ? recency_.bytes() : 0; }

private:
  enum class Phase { resting, asking, queued, listing, deleting };

  /// An owned range, through all its versions that have the same arc.
  struct Stretch {
    Range range;
    Hand hand{range.arc};
    Phase phase = Phase::resting;
    std::uint64_t step = 0;   ///< Names the phase, in its timer and its messages.
    store::Duration pause{};  ///< That it rests for.
    std::map<NodeId, Fill> fills;
    Pressure pressure;
    double written_bytes = 0;  ///< That `pressure` may not have seen.
    double seen_bytes = 0;     ///< Those of them that the answers now awaited will have seen.
    bool has_held_back = false;
    bool needs_more = false;
    std::size_t deletes = 0;  ///< In flight.
    unsigned failures = 0;    ///< To get a page.
  };

  struct Victim : Call {
    Heat heat = Heat::cold;
    std::uint64_t step = 0;
    std::function<void(const Outcome&)> tell;
    std::list<Victim>::iterator place;
  };

  Stretch* at_step(std::uint64_t step);
  void enter(Stretch& stretch, Phase phase, std::optional<store::Duration> patience = {});
  void leave(Stretch& stretch);
  void on_due(Stretch& stretch);
  void rest(Stretch& stretch, store::Duration least);
  store::Duration pause_for(const Stretch& stretch) const;
  void ask(Stretch& stretch);
  void judge(Stretch& stretch);
  void give_turns();
  void list(Stretch& stretch);
  void on_candidates(Stretch& stretch, std::optional<Candidates> page);
  void on_answer(Call& call) override;

  const NodeContext& node_;
  Destinations& destinations_;
  std::function<void(Call&)> submit_;
  store::Task on_room_;
  EvictionWatcher watcher_;
  Recency recency_;
  double wedge_keys_ = 0;
  std::map<Position, Stretch> stretches_;
  std::map<std::uint64_t, Position> steps_;
  std::uint64_t last_step_ = 0;
  std::deque<std::uint64_t> queued_;  ///< Steps.
  std::size_t turns_ = 0;             ///< Stretches that list or delete.
  std::list<Victim> victims_;
  std::uint64_t evictions_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
