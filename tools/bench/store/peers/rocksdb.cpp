#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/table.h>

#include <thread>

#include "tools/bench/store/peers/peers.hpp"
#include "tools/bench/store/peers/status.hpp"

namespace fawn::tools {
namespace {

/// For point lookups on flash. Indexes and filters stay in RAM, outside the block cache.
rocksdb::Options lookup_options(std::uint64_t cache_bytes) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(cache_bytes);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.data_block_index_type = rocksdb::BlockBasedTableOptions::kDataBlockBinaryAndHash;
  table.checksum = rocksdb::kXXH3;

  rocksdb::Options options;
  options.create_if_missing = true;
  options.IncreaseParallelism(static_cast<int>(std::thread::hardware_concurrency()));
  options.compression = rocksdb::kNoCompression;
  options.use_direct_reads = true;
  options.compaction_readahead_size = 2 << 20;
  // Writes go through the page cache: RocksDB's direct ones are aligned to sectors only, which
  // some devices take at a tenth of their speed.
  options.bytes_per_sync = 1 << 20;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

rocksdb::Options tuned_options(const Trial& trial) {
  rocksdb::Options options = lookup_options(trial.data.keys() * cache_bytes_per_key);
  options.max_subcompactions = std::thread::hardware_concurrency();
  // The load leaves everything in one level, which then needs no further compaction.
  options.num_levels = 2;
  return options;
}

/// Half of the RAM is a cache and half is two memtables. Indexes and filters come on top.
rocksdb::Options tuned_options(const traces::Replay& replay) {
  rocksdb::Options options = lookup_options(replay.ram_bytes / 2);
  options.write_buffer_size = replay.ram_bytes / 4;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  options.level_compaction_dynamic_level_bytes = true;
  options.max_bytes_for_level_base = 4 * replay.ram_bytes;
  // A sync is faster over blocks that have been written before.
  options.recycle_log_file_num = 4;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kSkipAnyCorruptedRecords;
  return options;
}

std::unique_ptr<rocksdb::DB> open(const std::string& directory, const rocksdb::Options& options) {
  rocksdb::DB* database = nullptr;
  require(rocksdb::DB::Open(options, directory, &database));
  return std::unique_ptr<rocksdb::DB>(database);
}

/// Calls `answer` with the index of each key, and its value if it has one.
template <class Answer>
void multi_get(rocksdb::DB& database, std::span<const std::string_view> keys,
               const Answer& answer) {
  const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
  std::vector<rocksdb::PinnableSlice> values(keys.size());
  std::vector<rocksdb::Status> statuses(keys.size());
  database.MultiGet({}, database.DefaultColumnFamily(), keys.size(), slices.data(), values.data(),
                    statuses.data());
  for (std::size_t i = 0; i < keys.size(); ++i) {
    require(statuses[i].IsNotFound() ? rocksdb::Status() : statuses[i]);
    answer(i, statuses[i].ok() ? std::optional(values[i].ToStringView()) : std::nullopt);
  }
}

/// RocksDB's recipe: no log, a vector for a memtable, and one compaction at the end.
Figures load(const Trial& trial) {
  const Stopwatch watch;
  rocksdb::Options options = tuned_options(trial);
  options.PrepareForBulkLoad();
  options.use_direct_reads = false;
  options.memtable_factory = std::make_shared<rocksdb::VectorRepFactory>();
  options.allow_concurrent_memtable_write = false;
  const auto database = open(trial.directory, options);
  rocksdb::WriteOptions unlogged;
  unlogged.disableWAL = true;
  rocksdb::WriteBatch batch;
  for (std::uint64_t number = 0; number < trial.data.keys(); ++number) {
    const BenchKey key = DataSet::key(number);
    require(batch.Put(key.view(), trial.data.value_of(key.view())));
    if (batch.Count() == trial.data.batch_keys() || number + 1 == trial.data.keys()) {
      require(database->Write(unlogged, &batch));
      batch.Clear();
    }
  }
  require(database->Flush({}));
  const double flushed_seconds = watch.seconds();
  require(database->CompactRange({}, nullptr, nullptr));
  return {{"load_seconds", watch.seconds()}, {"load_uncompacted_seconds", flushed_seconds}};
}

class RocksDb final : public OpenStore {
public:
  explicit RocksDb(const Trial& trial) : database_(open(trial.directory, tuned_options(trial))) {}

  void get(std::span<const std::string_view> keys, const Visit& visit) override {
    multi_get(*database_, keys, [&](std::size_t i, auto value) { visit(keys[i], value); });
  }

  void put_synced(std::string_view key, std::string_view value) override {
    rocksdb::WriteOptions synced;
    synced.sync = true;
    require(database_->Put(synced, key, value));
  }

private:
  std::unique_ptr<rocksdb::DB> database_;
};

}  // namespace

Contender rocksdb_contender() {
  return make_contender("rocksdb", load,
                        [](const Trial& trial) { return std::make_unique<RocksDb>(trial); },
                        {.threads = {8, 32, 128}});
}

Figures play_on_rocksdb(const traces::Replay& replay) {
  const traces::Scorer scorer(replay.trace);
  const auto database = open(replay.directory, tuned_options(replay));
  rocksdb::WriteOptions synced;
  synced.sync = true;
  return scorer.play_on_threads([&](traces::TraceClient& client) {
    multi_get(*database, client.gets, [&](std::size_t i, auto value) { client.answer(i, value); });
    rocksdb::WriteBatch batch;
    for (const auto& [key, value] : client.sets) {
      require(batch.Put(key, value));
    }
    require(client.sets.empty() ? rocksdb::Status() : database->Write(synced, &batch));
  });
}

}  // namespace fawn::tools
