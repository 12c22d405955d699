#pragma once

#include "actors/context.hpp"
#include "actors/frontend/service.hpp"

namespace fawn::actors {

/// Counts and times a front-end's calls. It reads the clock once a batch, never once a key.
class Meter {
public:
  explicit Meter(const NodeContext& node) : node_(node) {}

  void read_clock() { now_ = node_.now(); }
  store::Instant now() const { return now_; }

  void count(const Call& call, store::Instant opened) {
    const Outcome::Status status = call.outcome.status;
    if (status == Outcome::Status::deferred) {
      return;  // It is asked again.
    }
    operations_.add(call.operation.kind, status);
    (call.operation.kind == Operation::Kind::get ? traffic.gets : traffic.writes)
        .add(now_ - opened);
    if (status == Outcome::Status::failed || status == Outcome::Status::unknown) {
      ++traffic.errors;
      node_.observer.on_refusal(node_.name, "refused a request: " + call.outcome.value);
    }
  }

  const OperationCounts& operations() const { return operations_; }

  Traffic traffic;

private:
  const NodeContext& node_;
  store::Instant now_;
  OperationCounts operations_;
};

}  // namespace fawn::actors
