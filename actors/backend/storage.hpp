#pragma once

#include "actors/backend/copy_source.hpp"
#include "actors/backend/intakes.hpp"
#include "actors/backend/pager.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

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
  void appraise(const Member& member, const to_storage::Appraise& job);
  void list_changes(const Member& member, const to_storage::ListChanges& job);
  void look(const Member& member, to_storage::Look& job);
  void make_offer(const Member& member, RangeRef range, const to_storage::MakeOffer& job);
  void take_offer(const Member& member, RangeRef range, const Envelope& envelope);

  /// Null unless it is the present version.
  const Range* find_range(RangeRef wanted) const;

  /// Tells `member` when a write has finished, and quits if it has failed.
  store::Callback<> then(Member member, MemberMessage message);
  void on_written(const Result<>& written, const Member& member, MemberMessage message);

  const NodeContext& node_;
  std::shared_ptr<store::Engine> engine_;
  Gauges& gauges_;
  Pager pager_;
  MarkKeeper keeper_{node_, *engine_};
  Intakes intakes_{node_, *engine_, gauges_, keeper_};
  CopySource source_{node_, *engine_, gauges_, keeper_.marks()};
  Quota reading_{node_.observer, "reads at a store", node_.limits.waiting_bytes};
  std::shared_ptr<const View> view_;
  double kept_share_ = 1;
  std::vector<store::Lookup> lookups_;
  std::vector<store::Write> writes_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
