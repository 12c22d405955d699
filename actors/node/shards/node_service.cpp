#include "actors/node/shards/node_service.hpp"

#include <algorithm>

#include "actors/ring/fill.hpp"
#include "actors/wire/cluster.hpp"

namespace fawn::actors {
namespace {

constexpr Milliseconds held_look_interval{5};

Service::Statistics summarize(const Survey& survey, const Settings& settings) {
  store::EngineStats store;
  Traffic traffic;
  std::uint64_t backends = 0;
  std::uint64_t capacity_bytes = 0;
  for (const NodeReport& report : survey) {
    backends += report.store.disk_bytes != 0 ? 1 : 0;
    store.keys += report.store.keys;
    store.live_bytes += report.store.live_bytes;
    store.disk_bytes += report.store.disk_bytes;
    store.index_bytes += report.store.index_bytes;
    store.writes += report.store.writes;
    store.syncs += report.store.syncs;
    store.device_reads += report.store.device_reads;
    capacity_bytes += report.capacity_bytes;
    traffic.evictions += report.traffic.evictions;
    traffic.cache_hits += report.traffic.cache_hits;
    traffic.replica_reads += report.traffic.replica_reads;
  }
  const std::uint64_t copies = std::clamp<std::uint64_t>(backends, 1, settings.replicas);
  Service::Statistics figures{{"curr_items", store.keys / copies},
                              {"bytes", store.live_bytes / copies},
                              {"disk_bytes", store.disk_bytes},
                              {"index_bytes", store.index_bytes},
                              {"log_writes", store.writes},
                              {"log_syncs", store.syncs},
                              {"device_reads", store.device_reads},
                              {"cache_hits", traffic.cache_hits},
                              {"replica_reads", traffic.replica_reads},
                              {"evictions", traffic.evictions}};
  if (settings.evicts) {
    const double limit = eviction_mark * static_cast<double>(capacity_bytes);
    figures.emplace_back("limit_maxbytes", static_cast<std::uint64_t>(limit) / copies);
  }
  return figures;
}

}  // namespace

void NodeService::on_view(const to_frontend::NewView& news) {
  const View* view = news.view.get();
  // The empty view of a node that stops says nothing of the others.
  has_short_cursors_ = view->wedges.empty() ? has_short_cursors_ : view->release != 0;
  epoch_ = std::max(epoch_, view->epoch);
  send(news);
}

std::int64_t NodeService::clock_offset_ms() const {
  return now_ms() - std::chrono::floor<Milliseconds>(node_.now().time_since_epoch()).count();
}

void NodeService::submit(Call& call) {
  if (holding_since_ && node_.clock->is_confirmed()) {
    holding_since_.reset();
  }
  if (!call.unconfirmed_clock) {
    return frontend_.submit(call);
  }
  holding_since_ = holding_since_.value_or(node_.now());
  if (held_.empty()) {
    node_.executor.after(held_look_interval, lifetime_.guard([this] { release_held(); }));
  }
  held_.push_back(&call);
}

void NodeService::when_ready(store::Task task) {
  held_.empty() ? frontend_.when_ready(std::move(task)) : ready_waiters_.push_back(std::move(task));
}

void NodeService::release_held() {
  const bool confirmed = node_.clock->is_confirmed();
  if (!confirmed && holding_since_ &&
      node_.now() - *holding_since_ < node_.options.request_timeout) {
    return node_.executor.after(held_look_interval, lifetime_.guard([this] { release_held(); }));
  }
  for (Call* held : std::exchange(held_, {})) {
    const Milliseconds error(clock_offset_ms() - *std::exchange(held->unconfirmed_clock, {}));
    if (confirmed && std::chrono::abs(error) <= ClusterClock::tolerance) {
      frontend_.submit(*held);
      continue;
    }
    held->outcome = {.status = Outcome::Status::failed,
                     .value = confirmed ? "the lifetime was counted on a wall clock that is wrong"
                                        : "no other node has confirmed this node's wall clock yet"};
    held->caller->on_answer(*held);
  }
  for (store::Task& task : std::exchange(ready_waiters_, {})) {
    when_ready(std::move(task));
  }
}

void NodeService::flush_all(std::int64_t at_ms, store::Callback<> done) {
  flush_by(node_.now() + node_.options.request_timeout, at_ms, std::move(done));
}

/// It waits for a first view, whose epoch keeps a recovered map from flushing a second time.
void NodeService::flush_by(store::Instant deadline, std::int64_t at_ms, store::Callback<> done) {
  const store::Duration left = deadline - node_.now();
  if (left <= store::Duration::zero()) {
    return done(Error{ErrorCode::unavailable, "no manager answers; is a majority of them up?"});
  }
  if (epoch_ == Epoch::none) {
    const auto try_again = [this, deadline, at_ms, done = std::move(done)] {
      flush_by(deadline, at_ms, done);
    };
    return node_.executor.after(held_look_interval, lifetime_.guard(try_again));
  }
  const Packet packet = request_packet(0, command::FlushAll{node_.random_id(), at_ms, epoch_});
  const auto answer = [this, done = std::move(done)](schema::Response::Reader response) {
    const Result<> result = response.isFailure() ? decode(response.getFailure()) : Result<>();
    shards_.post(0, node_.shard, [done, result] { done(result); });
  };
  shards_.post(node_.shard, 0, [this, packet, left, answer] {
    managers_.call(packet.message().getRequest(), left, answer);
  });
}

/// Without a manager there are no figures, which is better than wrong ones.
void NodeService::statistics(std::function<void(Statistics)> done) {
  const Settings settings = node_.settings;
  const auto answer = [this, settings, done = std::move(done)](const Result<Survey>& survey) {
    const Statistics figures = survey ? summarize(*survey, settings) : Statistics();
    shards_.post(0, node_.shard, [done, figures] { done(figures); });
  };
  shards_.post(node_.shard, 0,
               [this, settings, answer] { managers_.survey(2 * settings.silence(), answer); });
}

}  // namespace fawn::actors
