#include "actors/node/shards/shards.hpp"

#include <algorithm>

namespace fawn::actors {

void Shards::post_packet(unsigned from, unsigned to, std::size_t bytes, store::Task task) {
  std::atomic<std::size_t>& waiting = gauges_[to].packet_bytes;
  if (waiting.load(std::memory_order_relaxed) > limits_.shard_bytes) {
    return environment(from).observer.on_branch(Branch::packet_dropped);
  }
  waiting.fetch_add(bytes, std::memory_order_relaxed);
  post(from, to, [&waiting, bytes, task = std::move(task)] {
    waiting.fetch_sub(bytes, std::memory_order_relaxed);
    task();
  });
}

/// Home comes last, so that nothing which it then sends to a shard gets there first.
void Shards::on_each(std::function<void(unsigned)> task) const {
  if (size() == 1) {
    return task(0);
  }
  const auto shared = std::make_shared<const std::function<void(unsigned)>>(std::move(task));
  for (unsigned shard = 1; shard < size(); ++shard) {
    post(0, shard, [shared, shard] { (*shared)(shard); });
  }
  (*shared)(0);
}

void Shards::await(std::function<void(unsigned, Done)> ask, Done done) const {
  using Nothing = std::monostate;
  gather<Nothing>(
      [ask = std::move(ask)](unsigned shard, std::function<void(Nothing)> answer) {
        ask(shard, [answer = std::move(answer)] { answer({}); });
      },
      [done = std::move(done)](std::vector<Nothing>& /*answers*/) { done(); });
}

bool Shards::were_running(store::Instant at) const {
  return std::all_of(gauges_.begin() + 1, gauges_.end(),
                     [at](const Gauge& gauge) { return gauge.due.load() >= at; });
}

unsigned Shards::shard_of(const Range& range) const {
  for (const Replica& replica : range.replicas) {
    if (const auto local = layouts_.find(replica.node); local != layouts_.end()) {
      return local->second.shard_of(local->second.store_of(range.arc.last), size());
    }
  }
  return cell_of(range.arc.last, size());
}

}  // namespace fawn::actors
