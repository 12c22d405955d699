#pragma once

#include "actors/frontend/frontend.hpp"
#include "actors/node/manager_calls.hpp"
#include "actors/node/shards/shards.hpp"

namespace fawn::actors {

/// What a front-end node offers to the client connections of one shard: keys through its front-end
/// actor, and what concerns the whole cluster through the managers.
class NodeService final : public Service {
public:
  /// `managers` is at home.
  NodeService(const NodeContext& node, const Shards& shards, ManagerCalls& managers,
              Frontend& frontend)
      : node_(node), shards_(shards), managers_(managers), frontend_(frontend) {}

  std::int64_t now_ms() const override { return node_.clock->latest_ms(); }
  std::optional<std::int64_t> unconfirmed_clock() const override {
    return node_.clock->is_confirmed() ? std::nullopt : std::optional(clock_offset_ms());
  }
  void submit(Call& call) override;
  bool saturated() const override { return !held_.empty() || frontend_.saturated(); }
  void when_ready(store::Task task) override;
  bool has_short_cursors() const override { return has_short_cursors_; }
  bool evicts() const override { return node_.settings.evicts; }
  void scan(const ScanRequest& request, store::Callback<ScanPage> done) override {
    frontend_.scanner().scan(request, std::move(done));
  }
  void flush_all(std::int64_t at_ms, store::Callback<> done) override;
  void statistics(std::function<void(Statistics)> done) override;
  void note_refusal(std::string_view cause) override {
    node_.observer.on_refusal(node_.name, "refused a request: " + std::string(cause));
  }

  FrontendReadings readings() const { return frontend_.readings(); }
  void send(FrontendMessage message) const { frontend_.self->send(std::move(message)); }
  void watch_evictions(EvictionWatcher watcher) { frontend_.evictor().watch(std::move(watcher)); }
  void on_view(const to_frontend::NewView& news);

private:
  /// How far now_ms() is from the monotonic clock.
  std::int64_t clock_offset_ms() const;
  void release_held();
  void flush_by(store::Instant deadline, std::int64_t at_ms, store::Callback<> done);

  const NodeContext& node_;
  const Shards& shards_;
  ManagerCalls& managers_;
  Frontend& frontend_;
  Epoch epoch_{};  ///< Of the latest view.
  bool has_short_cursors_ = true;
  /// Calls whose lifetimes were counted on a clock that no other node had confirmed yet.
  std::vector<Call*> held_;
  /// Every connection waits behind those calls. So the wait for the clock is made once, and not
  /// again for each.
  std::optional<store::Instant> holding_since_;
  std::vector<store::Task> ready_waiters_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
