#include "actors/node/crew.hpp"

#include "actors/heartbeat/heartbeat.hpp"
#include "actors/manager/manager.hpp"
#include "actors/wire/scan.hpp"

namespace fawn::actors {

Crew::Crew(NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
           ManagerCalls& manager_calls, const ActorRef<NodeMessage>& parent)
    : node_(node),
      options_(options),
      directory_(directory),
      parent_(parent),
      recovery_due_(node.options.recover_managers && &options == &node.options.nodes.front()) {
  // These two last as long as the node.
  const auto never_quits = [](const Result<>& why) { FAWN_CHECK(why); };
  node.heartbeat =
      children_.start(std::make_unique<Heartbeat>(node, options.roles, parent), never_quits);
  if (options.roles.frontend) {
    auto frontend = std::make_unique<Frontend>(node);
    service_ = std::make_unique<NodeService>(node, manager_calls, *frontend);
    children_.start(std::move(frontend), never_quits);
  }
}

void Crew::deliver(const Envelope& envelope) {
  using Kind = schema::Message;
  const auto message = envelope.packet.message();
  const auto no_frontend = [this] { return node_.name + " is not a front-end"; };
  switch (message.which()) {
    case Kind::RANGE:
      if (!message.getRange().isLeaseGrant()) {
        return backend_ ? backend_->on_range_message(envelope) : refuse_as_stale(node_, envelope);
      }
      [[fallthrough]];
    case Kind::PING:
    case Kind::PONG:
      return node_.heartbeat->send(envelope);
    case Kind::RELEASE:
      if (backend_) {
        backend_->on_release(envelope);
      }
      return;
    case Kind::CALLS:
      return service_
                 ? service_->send(envelope)
                 : node_.send(envelope.from, failure_receipts(message.getCalls(), no_frontend()));
    case Kind::SCAN:
      return service_ ? service_->send(envelope)
                      : node_.send(envelope.from,
                                   page_packet(message.getScan().getId(),
                                               Error{ErrorCode::unavailable, no_frontend()}));
    case Kind::RECEIPTS:
    case Kind::ANSWERS:
    case Kind::REFUSAL:
    case Kind::PAGE:
    case Kind::FILLED:
    case Kind::CANDIDATES:
      if (service_) {
        service_->send(envelope);
      }
      return;
    case Kind::FILL_REQUEST:
    case Kind::CANDIDATES_REQUEST:
      return stocktaker_.on_request(envelope);
    case Kind::REQUEST:
      // A client has no address. Its requests are the node's to answer or to pass on.
      if (!node_.router.address_of(envelope.from)) {
        return parent_->send(envelope);
      }
      break;
    case Kind::RAFT:
      // The sender may be the only way for a node whose list is old to find the leader.
      if (!placed_) {
        parent_->send(envelope);
      }
      break;
    case Kind::VIEW_TAKEN:
    case Kind::COMPLAINT:
    case Kind::MANAGER_LEASE:
    case Kind::POLLED:
      break;
    default:
      return parent_->send(envelope);
  }
  if (manager_ != nullptr) {
    manager_->self->send(envelope);
  }
}

void Crew::on_absent(NodeId peer) {
  node_.heartbeat->send(Absent{peer});
  if (leading_map() != nullptr) {
    manager_->self->send(Absent{peer});
  }
}

void Crew::restart_manager() {
  end_manager();
  if (!options_.roles.manager || !directory_.control.usable()) {
    return;
  }
  const auto start = std::exchange(recovery_due_, false) ? Consensus::Start::recover
                     : directory_.state.founder          ? Consensus::Start::found
                                                         : Consensus::Start::resume;
  auto manager = std::make_unique<Manager>(node_, directory_.control.engine(), start);
  manager_ = manager.get();
  const auto ended = [this](const Result<>& why) {
    manager_ = nullptr;
    if (!why) {
      directory_.control.fail(why.error());
    }
  };
  children_.start(std::move(manager), ended)->send(Tick{});
}

void Crew::end_manager() {
  if (manager_ != nullptr) {
    manager_->self->stop();
  }
  FAWN_CHECK(manager_ == nullptr);
}

void Crew::restart_backend() {
  backend_.reset();
  if (auto engine = directory_.data_store()) {
    backend_ =
        std::make_unique<Backend>(node_, std::move(engine), gauges_, [this](const auto& why) {
          if (!why) {
            directory_.data->fail(why.error());
          }
        });
  }
}

void Crew::on_view(const std::shared_ptr<const View>& view) {
  if (service_) {
    service_->on_view(view);
  }
  if (view->standing == View::Standing::up) {
    placed_ = true;
    stocktaker_.on_view(*view);
    node_.heartbeat->send(to_heartbeat::Placed{view->watch});
    if (backend_) {
      backend_->on_view(view);
    }
  }
}

void Crew::displace() {
  placed_ = false;
  node_.heartbeat->send(to_heartbeat::Displaced{});
}

void Crew::end() {
  backend_.reset();
  end_manager();
}

const ClusterMap* Crew::leading_map() const {
  return manager_ != nullptr ? manager_->leading_map() : nullptr;
}

NodeReport Crew::report() const {
  NodeReport report{.node = node_.id, .clock_skew_ms = node_.clock->skew_ms()};
  report.traffic = service_ ? service_->readings().traffic : Traffic{};
  report.traffic.replica_reads = gauges_.traffic.replica_reads;
  report.traffic.copied_bytes = gauges_.traffic.copied_bytes;
  report.traffic.copied_records = gauges_.traffic.copied_records;
  if (const auto engine = directory_.data_store(); engine && backend_) {
    report.traffic.copy_bytes_left = gauges_.traffic.copy_bytes_left;
    report.traffic.copy_bytes_per_second = gauges_.traffic.copy_bytes_per_second;
    report.full = gauges_.room.is_full(node_.now());
    report.store = engine->stats();
    report.capacity_bytes = stocktaker_.capacity_bytes();
    report.verification = backend_->verifier().progress();
  }
  return report;
}

}  // namespace fawn::actors
