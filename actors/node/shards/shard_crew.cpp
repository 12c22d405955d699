#include "actors/node/shards/shard_crew.hpp"

#include "actors/heartbeat/leaseholder.hpp"
#include "actors/runtime/countdown.hpp"
#include "actors/wire/scan.hpp"

namespace fawn::actors {
namespace {

using Kind = schema::Message;

/// Stands on a shard for the heartbeat actor at home.
class DistantHeartbeat final : public Mailbox<HeartbeatMessage> {
public:
  DistantHeartbeat(const Shards& shards, unsigned shard, const NodeContext& home)
      : shards_(shards), shard_(shard), home_(home) {}

  void send(HeartbeatMessage message) override {
    shards_.post(shard_, 0,
                 [&home = home_, message = std::move(message)] { home.heartbeat->send(message); });
  }

private:
  // Only its parent may end it.
  void quit(Result<> /*why*/) override { FAWN_CHECK(false); }
  void stop() override { FAWN_CHECK(false); }
  bool stopped() const override { return false; }

  const Shards& shards_;
  unsigned shard_;
  const NodeContext& home_;
};

/// Which store a message is for, if it is for one.
std::optional<Position> position_in(schema::Message::Reader message) {
  switch (message.which()) {
    case Kind::RANGE:
      return message.getRange().getLast();
    case Kind::RELEASE:
      return message.getRelease().getLast();
    case Kind::FILL_REQUEST:
      return message.getFillRequest().getPosition();
    case Kind::CANDIDATES_REQUEST:
      return message.getCandidatesRequest().getArc().getFirst();
    default:
      return std::nullopt;
  }
}

/// Which request of a front-end a message answers, if any.
std::optional<std::uint64_t> request_answered_by(schema::Message::Reader message) {
  switch (message.which()) {
    case Kind::RECEIPTS:
      return message.getReceipts().getBatch();
    case Kind::ANSWERS:
      return message.getAnswers().getBatch();
    case Kind::REFUSAL:
      return message.getRefusal().getBatch();
    case Kind::PAGE:
      return message.getPage().getId();
    case Kind::FILLED:
      return message.getFilled().getId();
    case Kind::CANDIDATES:
      return message.getCandidates().getId();
    default:
      return std::nullopt;
  }
}

bool is_for_any_frontend(schema::Message::Reader message) {
  return message.isCalls() || message.isScan() || message.isUses();
}

}  // namespace

ShardCrew::ShardCrew(Shards& shards, unsigned index, Shard& shard, HomeCrew& home, Roles roles,
                     std::uint64_t seed)
    : shards_(shards),
      home_(home),
      node_(shards.environment(index), home.node.options, shard.router(), seed) {
  node_.shard = index;
  node_.shards = shards.size();
  node_.replicas = &shard.replicas();
  node_.heartbeat = std::make_shared<DistantHeartbeat>(shards, index, home.node);
  node_.relay_to_managers = [this](const Packet& packet) {
    shards_.post(node_.shard, 0, [&home = home_, packet] { home.node.send_to_managers(packet); });
  };
  node_.tell_frontend = [this](unsigned to, FrontendMessage message) {
    shards_.post(node_.shard, to, [&home = home_, to, message = std::move(message)] {
      home.crews[to]->service_->send(message);
    });
  };
  // These two last as long as the node.
  const auto never_quits = [](const Result<>& why) { FAWN_CHECK(why); };
  if (roles.backend) {
    node_.leaseholder = children_.start(std::make_unique<Leaseholder>(node_), never_quits);
  }
  if (roles.frontend) {
    auto frontend = std::make_unique<Frontend>(node_);
    service_ = std::make_unique<NodeService>(node_, shards, home.manager_calls, *frontend);
    children_.start(std::move(frontend), never_quits);
  }
}

void ShardCrew::start(const Facts& facts) {
  node_.id = facts.id;
  node_.name = facts.name;
  node_.settings = facts.settings;
  node_.router.attach(node_.id, *this);
  on_tick();
}

void ShardCrew::on_tick() {
  // All ticks fall on whole intervals of the clock, so an idle process wakes its threads together.
  const store::Duration interval = node_.settings.heartbeat;
  const store::Duration delay = interval - node_.now().time_since_epoch() % interval;
  node_.executor.after(delay, lifetime_.guard([this] { on_tick(); }));
  shards_.pulse(node_.shard, node_.now() + delay);
  node_.clock->proven_ms();  // So that a leap is dated, even while the stores are idle.
  for (auto& [index, keeper] : stores_) {
    keeper.on_tick();
  }
}

void ShardCrew::open_stores(const store::EngineOptions& options, const StoreLayout& layout,
                            store::Callback<> done) {
  layout_ = layout;
  store::EngineOptions own = options;
  own.now_ms = [clock = get_underlying(node_.clock)] { return clock->proven_ms(); };
  for (unsigned index = 0; index < layout.stores(); ++index) {
    if (layout.shard_of(index, node_.shards) == node_.shard) {
      stores_.try_emplace(index, node_, own, layout, index, [this, index](StoreState state) {
        shards_.post(node_.shard, 0,
                     [&home = home_, index, state] { home.on_store(index, state); });
      });
    }
  }
  const auto outcome = std::make_shared<Result<>>();
  const store::Task count =
      countdown(stores_.size() + 1, [outcome, done = std::move(done)] { done(*outcome); });
  for (auto& [index, keeper] : stores_) {
    keeper.open([outcome, count](const Result<>& opened) {
      *outcome = *outcome ? opened : *outcome;
      count();
    });
  }
  count();
}

void ShardCrew::close_stores(store::Task done) {
  const store::Task count = countdown(stores_.size() + 1, std::move(done));
  for (auto& [index, keeper] : stores_) {
    keeper.close(count);
  }
  count();
}

void ShardCrew::on_view(const Facts& facts, const to_frontend::NewView& news) {
  node_.settings = facts.settings;
  node_.release = facts.release;
  node_.router.set_direct(node_.shard == 0 || facts.release >= sharding_release);
  if (service_) {
    service_->on_view(news);
  }
  if (news.view->standing == View::Standing::up) {
    for (auto& [index, keeper] : stores_) {
      keeper.on_view(news.view);
    }
  }
}

void ShardCrew::deliver(const Envelope& envelope) {
  const unsigned to = shard_for(envelope.packet.message());
  if (to == node_.shard) {
    return take(envelope);
  }
  shards_.post_packet(node_.shard, to, envelope.packet.held_bytes(),
                      [&home = home_, to, envelope] { home.crews[to]->take(envelope); });
}

unsigned ShardCrew::shard_for(schema::Message::Reader message) const {
  if (node_.shards == 1) {
    return 0;
  }
  if (const auto position = position_in(message)) {
    return layout_ ? layout_->shard_of(layout_->store_of(*position), node_.shards) : node_.shard;
  }
  if (const auto request = request_answered_by(message)) {
    return *request % shards_max % node_.shards;
  }
  return is_for_any_frontend(message) ? node_.shard : 0;
}

void ShardCrew::take(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (node_.id == NodeId::none) {
    return;  // Another shard has started first.
  }
  if (const auto position = position_in(message)) {
    give_to_store(envelope, *position);
  } else if (request_answered_by(message) || is_for_any_frontend(message)) {
    give_to_frontend(envelope);
  } else {
    FAWN_CHECK(node_.shard == 0);
    home_.endpoint.deliver(envelope);
  }
}

void ShardCrew::give_to_store(const Envelope& envelope, Position position) {
  const auto message = envelope.packet.message();
  const auto keeper = layout_ ? stores_.find(layout_->store_of(position)) : stores_.end();
  if (keeper == stores_.end()) {
    return message.isRange() ? refuse_as_stale(node_, envelope) : void();
  }
  if (message.isRange() && message.getRange().isLeaseGrant()) {
    return node_.leaseholder->send(envelope);
  }
  keeper->second.deliver(envelope);
}

void ShardCrew::give_to_frontend(const Envelope& envelope) {
  if (service_) {
    return service_->send(envelope);
  }
  const auto message = envelope.packet.message();
  const std::string cause = node_.name + " is not a front-end";
  if (message.isCalls()) {
    node_.send(envelope.from, failure_receipts(message.getCalls(), cause));
  } else if (message.isScan()) {
    node_.send(envelope.from,
               page_packet(message.getScan().getId(), Error{ErrorCode::unavailable, cause}));
  }
}

/// Only home's router says this.
void ShardCrew::on_absent(NodeId peer) {
  if (node_.shard == 0) {
    home_.endpoint.on_absent(peer);
  }
}

NodeReadings ShardCrew::readings() const {
  NodeReadings readings;
  if (service_) {
    readings.frontend = service_->readings();
    readings.report.traffic = readings.frontend->traffic;
  }
  for (const auto& [index, keeper] : stores_) {
    keeper.add_to(readings);
  }
  return readings;
}

}  // namespace fawn::actors
