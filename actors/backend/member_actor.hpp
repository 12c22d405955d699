#pragma once

#include "actors/backend/chain_member.hpp"
#include "actors/backend/coherent_cache.hpp"
#include "actors/wire/cluster.hpp"

namespace fawn::actors {

/// The actor around a ChainMember: it turns each effect into a message.
class MemberActor final : public Behavior<MemberMessage>, public LocalReplica, Effects {
public:
  MemberActor(const NodeContext& node, Range range, Gauges& gauges, CoherentCache& cache,
              ChainMember::Birth birth, ActorRef<StorageMessage> storage, ActorRef<VidMessage> vid)
      : node_(node),
        range_(std::move(range)),
        cache_(cache),
        storage_(std::move(storage)),
        vid_(std::move(vid)),
        rules_({node, range_, gauges, *this}, birth) {}

  void receive(MemberMessage& message) override { rules_.receive(message); }

  const Cache::Entry* peek(Position position, std::string_view key, store::Instant now) override {
    const Cache::Entry* entry = cache_.find(position, key, range_.version);
    return entry != nullptr && rules_.may_answer_at_once(position, key, now) ? entry : nullptr;
  }

  const Cache& cache() const override { return cache_; }

private:
  void send(NodeId to, const Packet& packet) override { node_.send(to, packet); }
  void tell_managers(const Command& command) override {
    node_.send_to_managers(request_packet(0, command));
  }
  void ask_storage(to_storage::Job&& job) override {
    storage_->send(to_storage::Work{range_.ref(), self, std::move(job)});
  }
  void remind(store::Duration delay, MemberMessage message) override {
    node_.send_after(delay, self, std::move(message));
  }
  void report_copied() override { vid_->send(to_vid::Copied{range_.ref()}); }
  void doubt(NodeId peer) override { node_.doubt(peer); }
  void want_lease() override { node_.leaseholder->send(to_leaseholder::Want{range_, self}); }
  void doubt_grantors() override {
    node_.leaseholder->send(to_leaseholder::DoubtGrantors{range_.ref()});
  }
  void bequeath(const to_member::Retire& to, std::shared_ptr<const Legacy> legacy) override {
    for (const auto& heir : to.heirs) {
      heir->send(to_member::Inherit{legacy});
    }
    self->quit();
  }

  const NodeContext& node_;
  const Range range_;
  CoherentCache& cache_;
  ActorRef<StorageMessage> storage_;
  ActorRef<VidMessage> vid_;
  ChainMember rules_;
};

}  // namespace fawn::actors
