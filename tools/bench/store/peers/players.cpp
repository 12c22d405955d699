#include "tools/bench/store/peers/players.hpp"

#include <db_cxx.h>
#include <fcntl.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <array>
#include <cstring>
#include <thread>

#include "store/io/descriptor.hpp"
#include "store/io/file_error.hpp"
#include "tools/bench/store/peers/status.hpp"

namespace fawn::tools::traces {
namespace {

/// Half of the RAM is a cache and half is two memtables. Indexes and filters come on top.
rocksdb::Options options_for(const Replay& replay) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(replay.ram_bytes / 2);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.data_block_index_type = rocksdb::BlockBasedTableOptions::kDataBlockBinaryAndHash;
  table.checksum = rocksdb::kXXH3;

  rocksdb::Options options;
  options.create_if_missing = true;
  options.IncreaseParallelism(static_cast<int>(std::thread::hardware_concurrency()));
  options.compression = rocksdb::kNoCompression;
  options.write_buffer_size = replay.ram_bytes / 4;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  options.level_compaction_dynamic_level_bytes = true;
  options.max_bytes_for_level_base = 4 * replay.ram_bytes;
  options.use_direct_reads = true;
  options.compaction_readahead_size = 2 << 20;
  options.bytes_per_sync = 1 << 20;
  // A sync is faster over blocks that have been written before.
  options.recycle_log_file_num = 4;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kSkipAnyCorruptedRecords;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

/// Debian builds Berkeley DB without direct I/O, so its pages are diverted to a second descriptor.
/// Its hooks take no context.
struct DirectPages {
  static constexpr std::size_t page_bytes_max = 8192;
  static inline int buffered = -1;
  static inline int direct = -1;

  static ssize_t read(int file, void* to, std::size_t bytes, off_t offset) {
    if (file != buffered || bytes > page_bytes_max) {
      return ::pread(file, to, bytes, offset);
    }
    alignas(4096) std::array<char, page_bytes_max> page;
    const ssize_t got = ::pread(direct, page.data(), bytes, offset);
    std::memcpy(to, page.data(), std::max<ssize_t>(got, 0));
    return got;
  }

  static ssize_t write(int file, const void* from, std::size_t bytes, off_t offset) {
    if (file != buffered || bytes > page_bytes_max) {
      return ::pwrite(file, from, bytes, offset);
    }
    alignas(4096) std::array<char, page_bytes_max> page;
    return ::pwrite(direct, std::memcpy(page.data(), from, bytes), bytes, offset);
  }
};

Dbt dbt_of(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), static_cast<std::uint32_t>(bytes.size())};
}

template <class Call>
int despite_deadlocks(const Call& call) {
  for (;;) {
    try {
      return call();
    } catch (const DbDeadlockException&) {
      // This one was chosen to give way.
    }
  }
}

}  // namespace

Figures play_on_rocksdb(const Replay& replay) {
  const Scorer scorer(replay.trace);
  rocksdb::DB* opened = nullptr;
  require(rocksdb::DB::Open(options_for(replay), replay.directory, &opened));
  const std::unique_ptr<rocksdb::DB> database(opened);
  rocksdb::WriteOptions synced;
  synced.sync = true;
  return scorer.play_on_threads([&](TraceClient& client) {
    const std::vector<rocksdb::Slice> keys(client.gets.begin(), client.gets.end());
    std::vector<rocksdb::PinnableSlice> values(keys.size());
    std::vector<rocksdb::Status> statuses(keys.size());
    database->MultiGet({}, database->DefaultColumnFamily(), keys.size(), keys.data(), values.data(),
                       statuses.data());
    for (std::size_t i = 0; i < keys.size(); ++i) {
      require(statuses[i].IsNotFound() ? rocksdb::Status() : statuses[i]);
      client.answer(i, statuses[i].ok() ? std::optional(values[i].ToStringView()) : std::nullopt);
    }
    values.clear();
    rocksdb::WriteBatch batch;
    for (const auto& [key, value] : client.sets) {
      require(batch.Put(key, value));
    }
    require(client.sets.empty() ? rocksdb::Status() : database->Write(synced, &batch));
  });
}

/// Each put commits without a sync, and a step ends with one flush of the log, which threads share.
Figures play_on_berkeley_db(const Replay& replay) {
  const Scorer scorer(replay.trace);
  db_env_set_func_pread(DirectPages::read);
  db_env_set_func_pwrite(DirectPages::write);
  DbEnv environment(0U);
  environment.set_cachesize(replay.ram_bytes >> 30, replay.ram_bytes % (1 << 30), 1);
  environment.set_lk_detect(DB_LOCK_DEFAULT);
  environment.set_lg_bsize(1 << 20);
  environment.set_flags(DB_TXN_NOSYNC, 1);
  environment.open(
      replay.directory.c_str(),
      DB_CREATE | DB_PRIVATE | DB_THREAD | DB_INIT_MPOOL | DB_INIT_TXN | DB_INIT_LOG | DB_INIT_LOCK,
      0);
  Db database(&environment, 0);
  // A record of over a quarter of a page would take a page of its own, and a second read.
  database.set_pagesize(replay.trace.record_bytes < 1000 ? 4096 : DirectPages::page_bytes_max);
  database.open(nullptr, "data", nullptr, DB_BTREE, DB_CREATE | DB_AUTO_COMMIT | DB_THREAD, 0);
  const std::string path = replay.directory + "/data";
  const store::Descriptor direct(::open(path.c_str(), O_RDWR | O_DIRECT | O_CLOEXEC));
  if (!direct) {
    throw std::runtime_error(store::file_error("open", path, errno).message);
  }
  DirectPages::direct = direct.get();
  database.fd(&DirectPages::buffered);

  Figures figures = scorer.play_on_threads([&](TraceClient& client) {
    std::string bytes(replay.trace.record_bytes, '\0');
    for (std::size_t i = 0; i < client.gets.size(); ++i) {
      Dbt key = dbt_of(client.gets[i]);
      Dbt value = dbt_of(bytes);
      value.set_ulen(bytes.size());
      value.set_flags(DB_DBT_USERMEM);
      const bool is_hit =
          despite_deadlocks([&] { return database.get(nullptr, &key, &value, 0); }) == 0;
      client.answer(i, is_hit ? std::optional(std::string_view(bytes.data(), value.get_size()))
                              : std::nullopt);
    }
    for (const TraceClient::Set& set : client.sets) {
      Dbt key = dbt_of(set.key);
      Dbt value = dbt_of(set.value);
      despite_deadlocks([&] { return database.put(nullptr, &key, &value, 0); });
    }
    if (!client.sets.empty()) {
      environment.log_flush(nullptr);
    }
  });
  DirectPages::buffered = -1;
  return figures;
}

}  // namespace fawn::tools::traces
