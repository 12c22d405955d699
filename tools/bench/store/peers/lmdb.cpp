#include <lmdb.h>

#include "tools/bench/store/peers/peers.hpp"
#include "tools/bench/store/peers/status.hpp"

namespace fawn::tools {
namespace {

/// Few enough for a transaction's dirty pages to stay under LMDB's limit.
constexpr std::uint64_t transaction_bytes = 64 << 20;

MDB_val val_of(std::string_view bytes) {
  return {bytes.size(), const_cast<char*>(bytes.data())};
}

class Lmdb final : public OpenStore {
public:
  Lmdb(const Trial& trial, unsigned flags) {
    MDB_env* environment = nullptr;
    require(mdb_env_create(&environment));
    environment_.reset(environment);
    require(mdb_env_set_mapsize(environment, (trial.data.bytes() / (1 << 20) * 4 + 1024) << 20));
    require(mdb_env_set_maxreaders(environment, 2 * read_depth));
    require(mdb_env_open(environment, trial.directory.c_str(), flags | MDB_NORDAHEAD, 0666));
    Transaction transaction = begin(0);
    require(mdb_dbi_open(transaction.get(), nullptr, 0, &database_));
    commit(std::move(transaction));
  }

  void get(std::span<const std::string_view> keys, const Visit& visit) override {
    const Transaction transaction = begin(MDB_RDONLY);
    for (const std::string_view key : keys) {
      MDB_val sought = val_of(key);
      MDB_val value{};
      if (const int status = mdb_get(transaction.get(), database_, &sought, &value);
          status == MDB_NOTFOUND) {
        visit(key, std::nullopt);
      } else {
        require(status);
        visit(key, std::string_view(static_cast<const char*>(value.mv_data), value.mv_size));
      }
    }
  }

  void put_synced(std::string_view key, std::string_view value) override {
    Transaction transaction = begin(0);
    put(transaction, key, value, 0);
    commit(std::move(transaction));
  }

  void append(const DataSet& data, std::span<const BenchKey> sorted) {
    const std::size_t width = transaction_bytes / (data.bytes() / data.keys()) + 1;
    for (std::size_t first = 0; first < sorted.size(); first += width) {
      Transaction transaction = begin(0);
      for (const BenchKey& key : sorted.subspan(first, std::min(width, sorted.size() - first))) {
        put(transaction, key.view(), data.value_of(key.view()), MDB_APPEND);
      }
      commit(std::move(transaction));
    }
    require(mdb_env_sync(environment_.get(), 1));
  }

private:
  using Transaction = std::unique_ptr<MDB_txn, decltype(&mdb_txn_abort)>;

  Transaction begin(unsigned flags) {
    MDB_txn* transaction = nullptr;
    require(mdb_txn_begin(environment_.get(), nullptr, flags, &transaction));
    return {transaction, mdb_txn_abort};
  }

  static void commit(Transaction transaction) { require(mdb_txn_commit(transaction.release())); }

  void put(const Transaction& transaction, std::string_view key, std::string_view value,
           unsigned flags) const {
    MDB_val key_val = val_of(key);
    MDB_val value_val = val_of(value);
    require(mdb_put(transaction.get(), database_, &key_val, &value_val, flags));
  }

  std::unique_ptr<MDB_env, decltype(&mdb_env_close)> environment_{nullptr, mdb_env_close};
  MDB_dbi database_ = 0;
};

Figures load(const Trial& trial) {
  const std::vector<BenchKey> sorted = trial.data.sorted_keys();
  const Stopwatch watch;
  Lmdb(trial, MDB_NOSYNC).append(trial.data, sorted);
  return {{"load_seconds", watch.seconds()}};
}

}  // namespace

Contender lmdb_contender() {
  return make_contender("lmdb", load,
                        [](const Trial& trial) { return std::make_unique<Lmdb>(trial, 0); },
                        {.threads = {8, 32, 128}, .fills_page_cache = true});
}

}  // namespace fawn::tools
