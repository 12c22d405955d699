#pragma once

#include <map>

#include "actors/backend/coherent_cache.hpp"
#include "actors/backend/verifier.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Supervises the storage, VID and chain member actors of one store for one session, and is the one
/// place where the epoch of a range message is checked.
class Backend {
public:
  Backend(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges,
          std::size_t cache_bytes, store::Callback<> on_storage_end);
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  ~Backend();

  /// It has only the ranges and the arcs of this store.
  void on_view(const std::shared_ptr<const View>& view);
  void on_range_message(const Envelope& envelope);
  void on_release(const Envelope& envelope);
  void on_tick();
  Verifier& verifier() { return verifier_; }
  std::size_t cache_bytes() const { return cache_.is_on() ? cache_.bytes() : 0; }

private:
  struct Member {
    Arc arc;
    Epoch version{};
    ActorRef<MemberMessage> actor;
  };
  using Members = std::map<Position, Member>;

  /// Calls `visit` for each of `members` that overlaps `arc`.
  template <class Visit>
  static void for_overlapping(Members& members, const Arc& arc, Visit visit);
  Member spawn_member(const Range& range, Epoch flushed, Members& forerunners);
  void assign_members();

  const NodeContext& node_;
  std::shared_ptr<store::Engine> engine_;
  Gauges& gauges_;
  std::shared_ptr<const View> view_ = std::make_shared<View>();
  bool was_tight_ = false;
  CoherentCache cache_;
  Supervisor children_{node_.actors, node_.executor};
  ActorRef<StorageMessage> storage_;
  std::map<Position, ActorRef<VidMessage>> vids_;
  Members members_;
  /// Messages from senders who have a newer view than ours.
  std::vector<Envelope> early_;
  Quota early_quota_{node_.observer, "messages for a later view", node_.limits.waiting_bytes};
  Verifier verifier_;
};

/// Tells a front-end that its batch went to a member who is not there. Others just try again.
void refuse_as_stale(const NodeContext& node, const Envelope& envelope);

}  // namespace fawn::actors
