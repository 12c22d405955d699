#pragma once

#include "actors/backend/coherent_cache.hpp"
#include "actors/backend/copy_source.hpp"
#include "actors/backend/intakes.hpp"
#include "actors/backend/pager.hpp"
#include "actors/runtime/quota.hpp"

namespace fawn::actors {

/// The actor in front of one FAWN-DS store. All its ranges share the one log, so one sync
/// covers them all. It lasts for one session: it quits when a write has failed.
class Storage final : public Behavior<StorageMessage> {
public:
  Storage(const NodeContext& node, std::shared_ptr<store::Engine> engine, Gauges& gauges,
          CoherentCache& cache);
  void receive(StorageMessage& message) override;

private:
  using Member = ActorRef<MemberMessage>;

  void assign(std::shared_ptr<const View> view);
  void drop(Arc arc);
  void forget_old_drops();
  void drop_unkept(const std::vector<Arc>& keep);
  void on_work(to_storage::Work& work);
  void read(const Member& member, const Range& range, to_storage::Read& read);
  /// Answers the keys that the cache has, and adds them to `read.except`.
  void sort_out(const Range& range, to_storage::Read& read);
  void answer(const Member& member, const to_storage::Read& read,
              std::span<const store::Found> found);
  /// For the writes that do not come down the chain.
  void write_past_chain(std::span<const store::Write> writes, store::Callback<> done);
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
  CoherentCache& cache_;
  Pager pager_;
  MarkKeeper keeper_{node_, *engine_};
  Intakes intakes_{node_, *engine_, gauges_, keeper_};
  CopySource source_{node_, *engine_, gauges_, keeper_.marks()};
  Quota reading_{node_.observer, "reads at a store", node_.limits.waiting_bytes};
  std::shared_ptr<const View> view_;
  double kept_share_ = 1;
  std::vector<store::Lookup> lookups_;
  std::vector<store::Write> writes_;
  std::vector<std::pair<std::uint32_t, store::Found>> hits_;  ///< By their places in a batch.
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
