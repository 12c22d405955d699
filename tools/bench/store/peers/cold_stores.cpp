#include <lmdb.h>
#include <sys/resource.h>

#include <algorithm>

#include "store/io/disk_loop.hpp"
#include "store/log/bytes.hpp"
#include "store/must.hpp"
#include "store/tier/cold_store.hpp"
#include "tools/bench/store/peers/peers.hpp"
#include "tools/bench/store/peers/status.hpp"

namespace fawn::tools {
namespace {

using store::ColdKey;
using store::must;
using traces::chunk_value;

/// The store ends as large as this many batches. A real one is far larger still.
constexpr std::uint64_t batches = 128;
/// So few that the page cache, which starts empty, holds little but the upper levels of a tree.
constexpr std::uint64_t records_per_get = 500;

ColdKey cold_key(std::uint64_t number) {
  std::string key = traces::chunk_key(number);
  return {store::position_of(key), std::move(key)};
}

double device_bytes_written() {
  rusage usage{};
  ::getrusage(RUSAGE_SELF, &usage);
  return static_cast<double>(usage.ru_oublock) * 512;
}

/// `Candidate` opens a directory, and has `apply(sorted keys)` and `holds(key)`.
template <class Candidate>
Figures measure_candidate(const std::string& directory, std::uint64_t records) {
  const std::uint64_t width = records / batches;
  const double bytes = static_cast<double>(width * batches) * 64;
  Figures figures;
  {
    const Stopwatch watch;
    Candidate candidate(directory, true);
    for (std::uint64_t batch = 0; batch < batches; ++batch) {
      std::vector<ColdKey> keys(width);
      for (std::uint64_t i = 0; i < width; ++i) {
        keys[i] = cold_key(batch * width + i);
      }
      std::sort(keys.begin(), keys.end());
      candidate.apply(keys);
    }
    traces::wait_until_idle();
    figures["records_per_second"] = static_cast<double>(width * batches) / watch.seconds();
  }
  figures["bytes_written_per_byte"] = device_bytes_written() / bytes;
  for (const bool is_hit : {true, false}) {
    evict(directory);
    Candidate candidate(directory, false);
    traces::wait_until_idle();
    const std::uint64_t gets = records / records_per_get;
    const double before = device_bytes_read();
    for (std::uint64_t i = 0; i < gets; ++i) {
      if (candidate.holds(cold_key(is_hit ? i * (width * batches / gets) : records + i)) !=
          is_hit) {
        throw std::runtime_error("a get gave the wrong answer");
      }
    }
    figures[is_hit ? "bytes_read_per_hit" : "bytes_read_per_miss"] =
        (device_bytes_read() - before) / static_cast<double>(gets);
  }
  return figures;
}

/// As Fawn uses it.
class RocksDbCandidate {
public:
  RocksDbCandidate(const std::string& directory, bool is_new) {
    using Mode = store::ColdOptions::Mode;
    const store::ColdOptions options{directory, is_new ? Mode::create : Mode::write, true, 1 << 20};
    store_ = must(loop_->await<std::shared_ptr<store::ColdStore>>(
        [&](auto done) { loop_->disk().open_cold(options, std::move(done)); }));
  }

  void apply(const std::vector<ColdKey>& keys) {
    const auto batch = std::make_shared<store::ColdBatch>();
    for (const ColdKey& key : keys) {
      batch->puts.push_back({key.position, key.key, std::string(chunk_value(key.key))});
    }
    must(loop_->await([&](auto done) { store_->apply(batch, std::move(done)); }));
  }

  bool holds(const ColdKey& key) {
    return must(loop_->await<bool>([&](auto done) {
      store_->get({key}, [&key, done](const std::vector<store::ColdAnswer>& answers) {
        done(answers.front().value == chunk_value(key.key));
      });
    }));
  }

private:
  std::unique_ptr<store::DiskLoop> loop_ = must(store::DiskLoop::create());
  std::shared_ptr<store::ColdStore> store_;
};

class LmdbCandidate {
public:
  LmdbCandidate(const std::string& directory, bool /*is_new*/) {
    MDB_env* environment = nullptr;
    require(mdb_env_create(&environment));
    environment_.reset(environment);
    require(mdb_env_set_mapsize(environment, std::size_t{1} << 40));
    require(mdb_env_open(environment, directory.c_str(), MDB_NORDAHEAD, 0666));
  }

  void apply(const std::vector<ColdKey>& keys) {
    MDB_txn* const transaction = begin(0);
    for (const ColdKey& key : keys) {
      MDB_val stored = encode(key);
      const std::string_view bytes = chunk_value(key.key);
      MDB_val value{bytes.size(), const_cast<char*>(bytes.data())};
      require(mdb_put(transaction, database_, &stored, &value, 0));
    }
    require(mdb_txn_commit(transaction));
  }

  bool holds(const ColdKey& key) {
    MDB_txn* const transaction = begin(MDB_RDONLY);
    MDB_val stored = encode(key);
    MDB_val value{};
    const bool is_held = mdb_get(transaction, database_, &stored, &value) == MDB_SUCCESS &&
                         std::string_view(static_cast<const char*>(value.mv_data), value.mv_size) ==
                             chunk_value(key.key);
    mdb_txn_abort(transaction);
    return is_held;
  }

private:
  MDB_txn* begin(unsigned flags) {
    MDB_txn* transaction = nullptr;
    require(mdb_txn_begin(environment_.get(), nullptr, flags, &transaction));
    require(mdb_dbi_open(transaction, nullptr, 0, &database_));
    return transaction;
  }

  /// Valid until the next call.
  MDB_val encode(const ColdKey& key) {
    key_.clear();
    store::append_fixed(key_, __builtin_bswap64(key.position));
    key_ += key.key;
    return {key_.size(), key_.data()};
  }

  std::unique_ptr<MDB_env, decltype(&mdb_env_close)> environment_{nullptr, mdb_env_close};
  MDB_dbi database_ = 0;
  std::string key_;
};

}  // namespace

Figures destage_to_rocksdb(const std::string& directory, std::uint64_t records) {
  return measure_candidate<RocksDbCandidate>(directory, records);
}

Figures destage_to_lmdb(const std::string& directory, std::uint64_t records) {
  return measure_candidate<LmdbCandidate>(directory, records);
}

}  // namespace fawn::tools
