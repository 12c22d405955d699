#pragma once

#include "actors/frontend/frontend.hpp"
#include "actors/frontend/scanner.hpp"
#include "actors/node/manager_calls.hpp"

namespace fawn::actors {

/// What a front-end node offers to client connections: keys through its front-end actor, and what
/// concerns the whole cluster through the managers.
class NodeService final : public Service {
public:
  NodeService(NodeContext& node, ManagerCalls& managers);

  void submit(Call& call) override { frontend_->submit(call); }
  bool saturated() const override { return frontend_->saturated(); }
  void when_ready(store::Task task) override { frontend_->when_ready(std::move(task)); }
  void scan(const ScanRequest& request, store::Callback<ScanPage> done) override {
    scanner_.scan(request, std::move(done));
  }
  void flush_all(std::int64_t at_ms, store::Callback<> done) override;
  void statistics(std::function<void(Statistics)> done) override;
  void note_refusal(std::string_view cause) override {
    node_.observer.on_refusal(node_.name, "refused a request: " + std::string(cause));
  }

  FrontendReadings readings() const { return frontend_->readings(); }
  void send(FrontendMessage message) const { actor_->send(std::move(message)); }
  void on_view(const std::shared_ptr<const View>& view);
  Scanner& scanner() { return scanner_; }

private:
  NodeContext& node_;
  ManagerCalls& managers_;
  Scanner scanner_;
  Frontend* frontend_ = nullptr;
  Supervised<FrontendMessage> actor_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
