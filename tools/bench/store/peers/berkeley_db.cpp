#include <db_cxx.h>
#include <fcntl.h>

#include <array>
#include <cstring>

#include "store/io/descriptor.hpp"
#include "store/io/file_error.hpp"
#include "tools/bench/store/peers/peers.hpp"

namespace fawn::tools {
namespace {

constexpr std::uint32_t transactional = DB_INIT_TXN | DB_INIT_LOG | DB_INIT_LOCK | DB_THREAD;
/// Room for every thread to hold a path of the tree.
constexpr std::uint64_t cache_bytes_min = 16 << 20;

Dbt dbt_of(std::string_view bytes) {
  return {const_cast<char*>(bytes.data()), static_cast<std::uint32_t>(bytes.size())};
}

/// The value is read into `room`, which must be long enough.
std::optional<std::string_view> get_record(Db& database, std::string_view key, std::string& room) {
  Dbt sought = dbt_of(key);
  Dbt value = dbt_of(room);
  value.set_ulen(room.size());
  value.set_flags(DB_DBT_USERMEM);
  if (database.get(nullptr, &sought, &value, 0) == DB_NOTFOUND) {
    return std::nullopt;
  }
  return std::string_view(room.data(), value.get_size());
}

void put_record(Db& database, std::string_view key, std::string_view value) {
  Dbt key_dbt = dbt_of(key);
  Dbt value_dbt = dbt_of(value);
  database.put(nullptr, &key_dbt, &value_dbt, 0);
}

template <class Call>
auto despite_deadlocks(const Call& call) {
  for (;;) {
    try {
      return call();
    } catch (const DbDeadlockException&) {
      // This one was chosen to give way.
    }
  }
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
      visit(key, get_record(*database_, key, bytes));
    }
  }

  void put_synced(std::string_view key, std::string_view value) override {
    despite_deadlocks([&] { put(key, value); });
  }

  void put(std::string_view key, std::string_view value) { put_record(*database_, key, value); }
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

}  // namespace

Contender berkeley_db_contender() {
  return make_contender(
      "berkeley", load,
      [](const Trial& trial) { return std::make_unique<BerkeleyDb>(trial, transactional); },
      {.threads = {8, 32, 128}, .fills_page_cache = true});
}

/// Each put commits without a sync, and a step ends with one flush of the log, which threads share.
Figures play_on_berkeley_db(const traces::Replay& replay) {
  const traces::Scorer scorer(replay.trace);
  db_env_set_func_pread(DirectPages::read);
  db_env_set_func_pwrite(DirectPages::write);
  DbEnv environment(0U);
  environment.set_cachesize(replay.ram_bytes >> 30, replay.ram_bytes % (1 << 30), 1);
  environment.set_lk_detect(DB_LOCK_DEFAULT);
  environment.set_lg_bsize(1 << 20);
  environment.set_flags(DB_TXN_NOSYNC, 1);
  environment.open(replay.directory.c_str(), transactional | DB_CREATE | DB_PRIVATE | DB_INIT_MPOOL,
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

  Figures figures = scorer.play_on_threads([&](traces::TraceClient& client) {
    std::string bytes(replay.trace.record_bytes, '\0');
    for (std::size_t i = 0; i < client.gets.size(); ++i) {
      client.answer(i,
                    despite_deadlocks([&] { return get_record(database, client.gets[i], bytes); }));
    }
    for (const traces::TraceClient::Set& set : client.sets) {
      despite_deadlocks([&] { put_record(database, set.key, set.value); });
    }
    if (!client.sets.empty()) {
      environment.log_flush(nullptr);
    }
  });
  DirectPages::buffered = -1;
  return figures;
}

}  // namespace fawn::tools
