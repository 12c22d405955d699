#include "store/tier/rocksdb_store.hpp"

#include <fmt/core.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <deque>

#include "store/io/file_error.hpp"
#include "store/log/bytes.hpp"
#include "store/tier/rocksdb_env.hpp"

namespace fawn::store {
namespace {

using Database = std::shared_ptr<rocksdb::DB>;
using Mode = ColdOptions::Mode;

/// Shorter than any record's key, and before them all.
constexpr std::string_view state_key{"\0", 1};
/// The workers are shared with flash, which a slow disk must not starve.
constexpr std::size_t reads_in_flight_max = 16;
constexpr std::size_t keys_per_read = 4;

void encode_key(std::string& to, Position position, std::string_view key = {}) {
  to.clear();
  append_fixed(to, __builtin_bswap64(position));
  to += key;
}

std::string key_at(Position position) {
  std::string key;
  encode_key(key, position);
  return key;
}

std::string key_after(Position position) {
  return position == position_max ? std::string(sizeof position + key_bytes_max + 1, '\xff')
                                  : key_at(position + 1);
}

void encode_value(std::string& to, const ColdRecord& record) {
  const Attributes& attributes = record.attributes;
  to.clear();
  append_varints(to, attributes.version, attributes.tag, attributes.expires_ms, attributes.flags,
                 attributes.marks);
  to += record.value;
}

std::string decode_value(std::string_view stored, Attributes& attributes) {
  Decoder in(stored);
  attributes = {in.varint(), in.varint(), static_cast<std::int64_t>(in.varint()), in.varint32(),
                static_cast<std::uint8_t>(in.varint(UINT8_MAX))};
  return std::string(in.rest());
}

bool is_damage(const rocksdb::Status& status) {
  return status.IsCorruption() || status.IsPathNotFound();
}

Error error_of(const rocksdb::Status& status, std::string_view verb, const std::string& path) {
  const std::string cause = status.ToString();
  if (is_damage(status)) {
    return {ErrorCode::damaged,
            fmt::format("{} is damaged ({}); run `fawn store repair`", path, cause)};
  }
  if (status.IsIOError() && cause.find("/LOCK") != std::string::npos) {
    return locked_error(path, "another store");
  }
  const ErrorCode code = status.IsNoSpace()           ? ErrorCode::no_space
                         : status.IsInvalidArgument() ? ErrorCode::foreign
                                                      : ErrorCode::io;
  return {code, fmt::format("cannot {} {}: {}", verb, path, cause)};
}

rocksdb::Options tuned_for_a_slow_disk(const ColdOptions& cold) {
  rocksdb::BlockBasedTableOptions table;
  // The filters are all that stays in RAM for each key. A miss asks one for each sorted run, so
  // each is right 999 times in 1,000; Ribbon's form of them does that in 11 bits.
  table.filter_policy.reset(rocksdb::NewRibbonFilterPolicy(15, 1));
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.block_cache = rocksdb::NewLRUCache(cold.buffer_bytes / 2, 2);
  table.block_size = 8 << 10;
  table.checksum = rocksdb::kXXH3;
  table.format_version = 5;

  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.create_if_missing = cold.mode == Mode::create;
  options.paranoid_checks = cold.mode != Mode::salvage;
  options.use_direct_reads = cold.direct_reads;
  options.compression = rocksdb::kNoCompression;
  options.write_buffer_size = cold.buffer_bytes;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  options.level_compaction_dynamic_level_bytes = true;
  options.max_bytes_for_level_base = 4 * cold.buffer_bytes;
  options.target_file_size_base = 2 * cold.buffer_bytes;
  options.max_compaction_bytes = 25 * options.target_file_size_base;
  options.compaction_readahead_size = 2 << 20;
  options.bytes_per_sync = 1 << 20;
  // Each thread leaves a megabyte or so in a heap of its own, and a disk has one arm.
  options.max_file_opening_threads = 1;
  // may_hold() runs on the event loop, and may be the last to let go of a file.
  options.avoid_unnecessary_blocking_io = true;
  options.db_host_id.clear();
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  return options;
}

struct Opened {
  Database database;
  std::shared_ptr<RocksDbEnv> env;
  std::string state;
  bool lacks_direct_reads = false;
};

Result<Opened> open_as_asked(const ColdOptions& cold) {
  const auto env = std::make_shared<RocksDbEnv>();
  rocksdb::Options options = tuned_for_a_slow_disk(cold);
  env->install(options);
  rocksdb::DB* database = nullptr;
  rocksdb::Status status = cold.mode == Mode::read || cold.mode == Mode::salvage
                               ? rocksdb::DB::OpenForReadOnly(options, cold.directory, &database)
                               : rocksdb::DB::Open(options, cold.directory, &database);
  Opened opened{Database(database, [env](rocksdb::DB* closing) { delete closing; }), env};
  if (status.ok()) {
    status = database->Get({}, state_key, &opened.state);
    if (status.ok() || status.IsNotFound() || (is_damage(status) && cold.mode == Mode::salvage)) {
      return opened;
    }
  }
  return error_of(status, "open", cold.directory);
}

/// RocksDB has no status of its own for a file system that refuses O_DIRECT, so it is tried
/// without.
Result<Opened> open_blocking(ColdOptions cold) {
  Result<Opened> opened = open_as_asked(cold);
  if (opened || !std::exchange(cold.direct_reads, false) ||
      (opened.error().code != ErrorCode::foreign && opened.error().code != ErrorCode::io)) {
    return opened;
  }
  opened = open_as_asked(cold);
  if (opened) {
    opened->lacks_direct_reads = true;
  }
  return opened;
}

ColdAnswer get_blocking(rocksdb::DB& database, const ColdKey& key) {
  std::string encoded;
  encode_key(encoded, key.position, key.key);
  rocksdb::PinnableSlice stored;
  const rocksdb::Status status = database.Get({}, database.DefaultColumnFamily(), encoded, &stored);
  if (!status.ok()) {
    return {status.IsNotFound() ? Found::Status::miss
            : is_damage(status) ? Found::Status::damaged
                                : Found::Status::io_error};
  }
  ColdAnswer answer{Found::Status::hit};
  answer.value = decode_value(stored.ToStringView(), answer.attributes);
  return answer;
}

/// Reads one page.
class PageReader {
public:
  PageReader(rocksdb::DB& database, std::size_t bytes_limit)
      : database_(database), bytes_limit_(bytes_limit) {}

  Result<ColdPage> read(const std::vector<Arc>& arcs) && {
    for (const Arc& arc : arcs) {
      std::optional<Arc> rest = arc;
      while (rest && !is_spent()) {
        if (const rocksdb::Status status = read_some(rest); !status.ok()) {
          return error_of(status, "read", database_.GetName());
        }
      }
      if (rest) {
        page_.rest.push_back(*rest);
      }
    }
    return std::move(page_);
  }

private:
  bool is_spent() const { return bytes_ > 0 && bytes_ >= bytes_limit_; }

  std::unique_ptr<rocksdb::Iterator> seek(Arc arc) {
    end_ = key_after(arc.last);
    end_slice_ = end_;
    rocksdb::ReadOptions options;
    options.iterate_upper_bound = &end_slice_;
    options.fill_cache = arc.first == arc.last;
    std::unique_ptr<rocksdb::Iterator> iterator(database_.NewIterator(options));
    iterator->Seek(key_at(arc.first));
    return iterator;
  }

  /// Up to the end of `rest`, the limit or damage; and leaves in `rest` what comes after that.
  rocksdb::Status read_some(std::optional<Arc>& rest) {
    auto iterator = seek(*rest);
    for (; iterator->Valid(); iterator->Next()) {
      const std::string_view key = iterator->key().ToStringView();
      const Position position = __builtin_bswap64(load<Position>(key.data()));
      if (std::exchange(rest->first, position) != position && is_spent()) {
        return {};
      }
      ColdRecord& record = page_.records.emplace_back();
      record.position = position;
      record.key = key.substr(sizeof position);
      record.value = decode_value(iterator->value().ToStringView(), record.attributes);
      bytes_ += record.bytes();
    }
    rocksdb::Status status = iterator->status();
    iterator.reset();
    if (is_damage(status)) {
      const Arc gap = gap_at(*rest);
      page_.gaps.push_back(gap);
      rest = gap.last < rest->last ? std::optional(Arc{gap.last + 1, rest->last}) : std::nullopt;
      return {};
    }
    rest.reset();
    return status;
  }

  /// Nothing says where a damaged block ends, so that is found by seeking: in steps that double,
  /// and then by halves.
  Arc gap_at(Arc rest) {
    const auto is_readable = [&](Position at) { return seek({at, rest.last})->status().ok(); };
    Position bad = rest.first;
    Position good = bad;
    for (Position step = 1; good == bad; step *= 2) {
      if (bad == rest.last) {
        return rest;
      }
      good = bad + std::min(step, rest.last - bad);
      bad = is_readable(good) ? bad : good;
    }
    while (good - bad > 1) {
      const Position middle = bad + (good - bad) / 2;
      (is_readable(middle) ? good : bad) = middle;
    }
    return {rest.first, bad};
  }

  rocksdb::DB& database_;
  std::size_t bytes_limit_;
  std::size_t bytes_ = 0;
  std::string end_;
  rocksdb::Slice end_slice_;
  ColdPage page_;
};

Result<> apply_blocking(rocksdb::DB& database, RocksDbEnv& env, const ColdBatch& batch) {
  rocksdb::WriteBatch writes;
  std::string key;
  std::string value;
  for (const Arc& arc : batch.drops) {
    writes.DeleteRange(key_at(arc.first), key_after(arc.last));
  }
  for (const ColdKey& erased : batch.erases) {
    encode_key(key, erased.position, erased.key);
    writes.Delete(key);
  }
  for (const ColdRecord& record : batch.puts) {
    encode_key(key, record.position, record.key);
    encode_value(value, record);
    writes.Put(key, value);
  }
  writes.Put(state_key, batch.state);
  rocksdb::WriteOptions options;
  options.sync = true;
  options.memtable_insert_hint_per_batch = true;
  rocksdb::Status status = database.Write(options, &writes);
  if (status.IsNoSpace() && database.Resume().ok()) {
    status = database.Write(options, &writes);
  }
  if (status.ok()) {
    status = env.make_durable(database);
  }
  return status.ok() ? Result<>() : error_of(status, "write to", database.GetName());
}

Result<> compact_blocking(rocksdb::DB& database) {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  const rocksdb::Status status = database.CompactRange(options, nullptr, nullptr);
  return status.ok() ? Result<>() : error_of(status, "compact", database.GetName());
}

class RocksDbStore final : public ColdStore {
public:
  RocksDbStore(Opened opened, Offload offload)
      : opened_(std::move(opened)),
        offload_(std::move(offload)),
        path_(opened_.database->GetName()),
        compaction_bytes_max_(opened_.database->GetOptions().max_compaction_bytes) {}
  ~RocksDbStore() override { let_go({}); }

  const std::string& opened_state() const override { return opened_.state; }

  bool lacks_direct_reads() const override { return opened_.lacks_direct_reads; }

  std::uint64_t disk_bytes() const override {
    std::uint64_t tables = 0;
    std::uint64_t buffered = 0;
    if (const Database& database = opened_.database) {
      database->GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &tables);
      database->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &buffered);
    }
    return tables + buffered;
  }

  std::uint64_t compaction_bytes() const override {
    return std::min(disk_bytes(), compaction_bytes_max_);
  }

  bool may_hold(Position position, std::string_view key) override {
    const Database& database = opened_.database;
    rocksdb::ReadOptions in_ram;
    in_ram.read_tier = rocksdb::kBlockCacheTier;
    encode_key(key_, position, key);
    rocksdb::PinnableSlice value(&value_);
    return !database ||
           !database->Get(in_ram, database->DefaultColumnFamily(), key_, &value).IsNotFound();
  }

  void get(std::vector<ColdKey> keys, std::function<void(std::vector<ColdAnswer>)> done) override {
    struct Gets {
      std::vector<ColdKey> keys;
      std::function<void(std::vector<ColdAnswer>)> done;
      std::vector<ColdAnswer> answers{keys.size(), {Found::Status::io_error}};
      std::size_t parts =
          std::max<std::size_t>((keys.size() - 1 + keys_per_read) / keys_per_read, 1);
    };
    const std::shared_ptr<Gets> gets(new Gets{std::move(keys), std::move(done)});
    for (std::size_t part = 0; part < gets->parts; ++part) {
      const auto work = [gets, first = part * keys_per_read](rocksdb::DB& database) {
        for (std::size_t i = first; i < std::min(first + keys_per_read, gets->keys.size()); ++i) {
          gets->answers[i] = get_blocking(database, gets->keys[i]);
        }
      };
      waiting_reads_.push_back({work, [gets] {
                                  if (--gets->parts == 0) {
                                    gets->done(std::move(gets->answers));
                                  }
                                }});
    }
    start_reads();
  }

  void scan(std::vector<Arc> arcs, std::size_t bytes_limit, Callback<ColdPage> done) override {
    waiting_reads_.push_back(
        make_call(std::move(done), [arcs = std::move(arcs), bytes_limit](rocksdb::DB& database) {
          return PageReader(database, bytes_limit).read(arcs);
        }));
    start_reads();
  }

  void apply(std::shared_ptr<const ColdBatch> batch, Callback<> done) override {
    start(make_call(std::move(done),
                    [batch = std::move(batch), env = opened_.env](rocksdb::DB& database) {
                      return apply_blocking(database, *env, *batch);
                    }));
  }

  void compact(Callback<> done) override { start(make_call(std::move(done), compact_blocking)); }

  void close(Callback<> done) override {
    let_go([done = std::move(done)] { done({}); });
  }

private:
  /// `work` is left out once the store is closed.
  struct Call {
    std::function<void(rocksdb::DB&)> work;
    Task then;
  };

  template <class T, class Work>
  Call make_call(Callback<T> done, Work work) const {
    const auto result =
        std::make_shared<Result<T>>(Error{ErrorCode::unavailable, path_ + " is closed"});
    return {[result, work = std::move(work)](rocksdb::DB& database) { *result = work(database); },
            [result, done = std::move(done)] { done(std::move(*result)); }};
  }

  void start(Call call) {
    // The worker lets go of the database, since the last to do so waits for its threads.
    offload_(
        [held = opened_.database, work = std::move(call.work)]() mutable {
          if (const Database database = std::move(held)) {
            work(*database);
          }
        },
        std::move(call.then));
  }

  void start_reads() {
    for (; !waiting_reads_.empty() && reads_in_flight_ < reads_in_flight_max; ++reads_in_flight_) {
      Call call = std::move(waiting_reads_.front());
      waiting_reads_.pop_front();
      call.then = lifetime_.guard([this, then = std::move(call.then)] {
        --reads_in_flight_;
        start_reads();
        then();
      });
      start(std::move(call));
    }
  }

  void let_go(Task then) {
    start({[](rocksdb::DB& database) { database.DisableManualCompaction(); }, std::move(then)});
    opened_.database = nullptr;
  }

  Opened opened_;
  Offload offload_;
  std::string path_;
  std::uint64_t compaction_bytes_max_;
  std::string key_;
  std::string value_;
  std::deque<Call> waiting_reads_;
  std::size_t reads_in_flight_ = 0;
  Lifetime lifetime_;
};

}  // namespace

void open_rocksdb(const ColdOptions& options, const Offload& offload,
                  Callback<std::shared_ptr<ColdStore>> done) {
  const auto opened = std::make_shared<std::optional<Result<Opened>>>();
  offload([opened, options] { opened->emplace(open_blocking(options)); },
          [opened, offload, done = std::move(done)] {
            Result<Opened>& result = opened->value();
            if (!result) {
              return done(result.error());
            }
            done({std::make_shared<RocksDbStore>(std::move(*result), offload)});
          });
}

}  // namespace fawn::store
