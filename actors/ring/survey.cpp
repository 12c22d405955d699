#include "actors/ring/survey.hpp"

namespace fawn::actors {
namespace {

void add(Latencies& sum, const Latencies& part) {
  for (std::size_t bucket = 0; bucket < Latencies::buckets; ++bucket) {
    sum.counts[bucket] += part.counts[bucket];
  }
  sum.total_ns += part.total_ns;
}

void add(Verification& sum, const Verification& part) {
  for (const auto count :
       {&Verification::ranges, &Verification::ranges_done, &Verification::records,
        &Verification::differences, &Verification::damaged, &Verification::healed}) {
    sum.*count += part.*count;
  }
  sum.finished = sum.finished && part.finished;
}

}  // namespace

void add(store::EngineStats& sum, const store::EngineStats& part) {
  using Stats = store::EngineStats;
  for (const auto count : {&Stats::keys,
                           &Stats::live_bytes,
                           &Stats::disk_bytes,
                           &Stats::index_bytes,
                           &Stats::queued_bytes,
                           &Stats::writes,
                           &Stats::syncs,
                           &Stats::device_reads,
                           &Stats::compactions,
                           &Stats::checkpoints,
                           &Stats::segments,
                           &Stats::log_bytes,
                           &Stats::walked_bytes,
                           &Stats::runs,
                           &Stats::run_bytes,
                           &Stats::merges,
                           &Stats::owed_bytes,
                           &Stats::given_bytes,
                           &Stats::written_bytes,
                           &Stats::index_budget_bytes,
                           &Stats::flash_budget_bytes,
                           &Stats::cold_keys,
                           &Stats::cold_disk_bytes,
                           &Stats::cold_reads,
                           &Stats::cold_writes,
                           &Stats::destaged,
                           &Stats::promoted,
                           &Stats::cache_hits}) {
    sum.*count += part.*count;
  }
  sum.busy = sum.busy || part.busy;
  sum.format = sum.format == 0 ? part.format : std::min(sum.format, part.format);
}

void add(Traffic& sum, const Traffic& part) {
  for (const auto count : {&Traffic::replica_reads, &Traffic::cache_hits, &Traffic::copied_bytes,
                           &Traffic::copied_records, &Traffic::evictions, &Traffic::copy_bytes_left,
                           &Traffic::copy_bytes_per_second, &Traffic::errors}) {
    sum.*count += part.*count;
  }
  add(sum.gets, part.gets);
  add(sum.writes, part.writes);
}

void add(NodeReport& sum, const NodeReport& part) {
  add(sum.traffic, part.traffic);
  if (part.stores == 0) {
    return;
  }
  add(sum.store, part.store);
  if (sum.stores == 0) {
    sum.verification = part.verification;
  } else {
    add(sum.verification, part.verification);
  }
  sum.full = sum.full || part.full;
  sum.capacity_bytes += part.capacity_bytes;
  sum.stores += part.stores;
}

}  // namespace fawn::actors
