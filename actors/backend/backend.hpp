#pragma once

#include <map>

#include "actors/backend/verifier.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// Supervises a node's storage, VID and chain member actors for one session, and is the one place
/// where the epoch of a range message is checked.
class Backend {
public:
  Backend(NodeContext& node, std::shared_ptr<store::Engine> engine,
          std::function<void(const Error&)> on_failure);

  void on_view(const std::shared_ptr<const View>& view);
  void on_range_message(const Envelope& envelope);
  void on_release(const Envelope& envelope);
  void on_tick();
  Verifier& verifier() { return verifier_; }

private:
  struct Member {
    Arc arc;
    Epoch version{};
    Replica replica;
    Supervised<MemberMessage> actor;
  };
  using Members = std::map<Position, Member>;

  /// Calls `visit` for each of `members` that overlaps `arc`.
  template <class Visit>
  static void for_overlapping(Members& members, const Arc& arc, Visit visit);
  Member spawn_member(const Range& range, Epoch flushed, Members& forerunners);
  void brief_supervisors();

  NodeContext& node_;
  std::shared_ptr<store::Engine> engine_;
  std::shared_ptr<const View> view_;
  Epoch epoch_{};
  bool was_tight_ = false;
  bool was_full_ = false;
  Supervised<StorageMessage> storage_;
  std::map<Position, Supervised<VidMessage>> vids_;
  Members members_;
  std::vector<Supervised<MemberMessage>> retiring_;
  /// Messages from senders who have a newer view than ours.
  std::vector<Envelope> early_;
  Quota early_quota_{node_.observer, "messages for a later view", node_.limits.waiting_bytes};
  Verifier verifier_;
};

/// Tells a front-end that its batch went to a member who is not there. Others just try again.
void refuse_as_stale(NodeContext& node, const Envelope& envelope);

}  // namespace fawn::actors
