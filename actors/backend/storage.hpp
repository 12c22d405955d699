#pragma once

#include "actors/backend/gauges.hpp"
#include "actors/backend/pager.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// The records of a fetch before the first that was too large or could not be read.
inline std::span<const store::Found> until_unread(std::span<const store::Found> found) {
  using enum store::Found::Status;
  const auto is_unread = [](const auto& one) {
    return one.status == too_large || one.status == io_error;
  };
  return {found.begin(), std::ranges::find_if(found, is_unread)};
}

/// The actor in front of a back-end's FAWN-DS store. All its ranges share the one log, so one sync
/// covers them all. It lasts for one session: it quits when a write has failed.
class Storage final : public Behavior<StorageMessage> {
public:
  Storage(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges);
  void receive(StorageMessage& message) override;

private:
  using Member = ActorRef<MemberMessage>;

  void assign(std::shared_ptr<const View> view);
  void drop(Arc arc);
  void forget_old_drops();
  void drop_unkept(const std::vector<Arc>& keep);
  void on_work(to_storage::Work& work);
  void read(const Member& member, to_storage::Read& read);
  void append(const Member& member, const Range& range, const to_storage::Append& job);
  void hold_stamp(Arc arc);
  void load(const Member& member, to_storage::Load& load);
  void list(const Member& member, const to_storage::List& list);
  void install(const Member& member, const Range& range, const to_storage::Install& install);
  void compare(const Member& member, const Envelope& request);
  void fetch(const Member& member, const to_storage::ServeCopy& job);
  void make_offer(const Member& member, RangeRef range, const to_storage::MakeOffer& job);
  void take_offer(const Member& member, RangeRef range, const Envelope& envelope);

  /// Null unless it is the present version.
  const Range* find_range(RangeRef wanted) const;

  /// Tells `member` when a write has finished, and quits if it has failed.
  store::Callback<> then(Member member, MemberMessage message);
  /// The width of one step of a copy, if the store's keys lie on this share of the ring.
  Position slice_width(double share) const;

  const NodeContext& node_;
  std::shared_ptr<store::Engine> engine_;
  Gauges& gauges_;
  Pager pager_;
  Quota reading_{node_.observer, "reads at a store", node_.limits.waiting_bytes};
  std::shared_ptr<const View> view_;
  double kept_share_ = 1;
  double served_share_ = 1;
  std::uint64_t heals_ = 0;
  std::vector<store::Lookup> lookups_;
  std::vector<store::Write> writes_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
