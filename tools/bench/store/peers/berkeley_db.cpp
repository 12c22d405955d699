#include <db_cxx.h>

#include "tools/bench/store/peers/peers.hpp"

namespace fawn::tools {
namespace {

constexpr std::uint32_t transactional = DB_INIT_TXN | DB_INIT_LOG | DB_INIT_LOCK | DB_THREAD;
/// Room for every thread to hold a path of the tree.
constexpr std::uint64_t cache_bytes_min = 16 << 20;

Dbt dbt_of(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), static_cast<std::uint32_t>(bytes.size())};
}

/// A B-tree, since a hash table larger than its cache takes hours to load.
class BerkeleyDb final : public OpenStore {
public:
  BerkeleyDb(const Trial& trial, std::uint32_t flags)
      : value_bytes_(trial.data.bytes() / trial.data.keys()) {
    const std::uint64_t cache = std::max(trial.data.keys() * cache_bytes_per_key, cache_bytes_min);
    environment_.set_cachesize(cache >> 30, cache % (1 << 30), 1);
    environment_.set_lk_detect(DB_LOCK_DEFAULT);
    environment_.open(trial.directory.c_str(), flags | DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL, 0);
    database_.emplace(&environment_, 0);
    // A value of over a quarter of a page would take a page of its own, and a second read.
    database_->set_pagesize(value_bytes_ < 1000 ? 4096 : 8192);
    database_->open(nullptr, "data", nullptr, DB_BTREE,
                    DB_CREATE | (flags == transactional ? DB_AUTO_COMMIT | DB_THREAD : 0), 0);
  }

  void get(std::span<const std::string_view> keys, const Visit& visit) override {
    std::string bytes(value_bytes_, '\0');
    for (const std::string_view key : keys) {
      Dbt sought = dbt_of(key);
      Dbt value = dbt_of(bytes);
      value.set_ulen(bytes.size());
      value.set_flags(DB_DBT_USERMEM);
      if (database_->get(nullptr, &sought, &value, 0) == DB_NOTFOUND) {
        visit(key, std::nullopt);
      } else {
        visit(key, std::string_view(bytes.data(), value.get_size()));
      }
    }
  }

  void put_synced(std::string_view key, std::string_view value) override {
    for (;;) {
      try {
        return put(key, value);
      } catch (const DbDeadlockException&) {
        // This transaction was chosen to give way.
      }
    }
  }

  void put(std::string_view key, std::string_view value) {
    Dbt key_dbt = dbt_of(key);
    Dbt value_dbt = dbt_of(value);
    database_->put(nullptr, &key_dbt, &value_dbt, 0);
  }

  void sync() { database_->sync(0); }

private:
  std::size_t value_bytes_;
  DbEnv environment_{0U};
  std::optional<Db> database_;
};

Figures load(const Trial& trial) {
  const std::vector<BenchKey> sorted = trial.data.sorted_keys();
  const Stopwatch watch;
  BerkeleyDb unlogged(trial, 0);
  for (const BenchKey& key : sorted) {
    unlogged.put(key.view(), trial.data.value_of(key.view()));
  }
  unlogged.sync();
  return {{"load_seconds", watch.seconds()}};
}

}  // namespace

Contender berkeley_db_contender() {
  return make_contender(
      "berkeley", load,
      [](const Trial& trial) { return std::make_unique<BerkeleyDb>(trial, transactional); },
      {.threads = {8, 32, 128}, .fills_page_cache = true});
}

}  // namespace fawn::tools
