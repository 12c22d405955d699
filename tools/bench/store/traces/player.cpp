#include "tools/bench/store/traces/player.hpp"

#include <malloc.h>

#include <thread>

#include "store/engine.hpp"
#include "store/io/disk_loop.hpp"
#include "store/must.hpp"
#include "tools/bench/store/contender.hpp"

namespace fawn::tools::traces {
namespace {

/// Of a 7,200 rpm disk, for the modelled rate. Each read and each batch is taken to cost one.
constexpr double seek_seconds = 0.008;

/// An engine with both tiers under one directory, on a loop of its own.
class TieredStore {
public:
  TieredStore(const std::string& directory, store::Tiering tiering, bool sync, bool io_uring)
      : loop_(store::must(store::DiskLoop::create(io_uring ? store::IoMethod::automatic
                                                           : store::IoMethod::threads))) {
    tiering.cold_directory = directory + "/cold";
    const store::EngineOptions options{.directory = directory + "/flash",
                                       .sync = sync,
                                       .direct_reads = true,
                                       .open_files_max = store::open_files_share(),
                                       .tiering = std::move(tiering)};
    engine_ = store::must(loop_->await<std::shared_ptr<store::Engine>>(
        [&](auto done) { store::Engine::open(*loop_, loop_->disk(), options, std::move(done)); }));
  }

  store::EngineStats stats() const { return engine_->stats(); }

  void play(const TraceClients& clients) {
    playing_ = clients.size();
    for (const auto& client : clients) {
      get(*client);
    }
    loop_->run_until([&] { return playing_ == 0; });
  }

  void close() {
    store::must(loop_->await([&](auto done) { engine_->close(std::move(done)); }));
  }

private:
  void get(TraceClient& client) {
    if (!client.next_step()) {
      --playing_;
      return;
    }
    lookups_.clear();
    for (const std::string_view key : client.gets) {
      lookups_.push_back({store::position_of(key), key});
    }
    engine_->get(lookups_, [this, &client](std::span<const store::Found> found) {
      for (std::size_t i = 0; i < found.size(); ++i) {
        const bool is_hit = found[i].status == store::Found::Status::hit;
        if (!is_hit && found[i].status != store::Found::Status::miss) {
          throw std::runtime_error("a record could not be read");
        }
        client.answer(i, is_hit ? std::optional(found[i].value) : std::nullopt);
      }
      client.sets.empty() ? get(client) : set(client);
    });
  }

  void set(TraceClient& client) {
    writes_.clear();
    for (const auto& [key, value] : client.sets) {
      writes_.push_back({.position = store::position_of(key), .key = key, .value = value});
    }
    engine_->write(writes_, [this, &client](const Result<>& written) {
      store::must(written);
      get(client);
    });
  }

  std::unique_ptr<store::DiskLoop> loop_;
  std::shared_ptr<store::Engine> engine_;
  std::size_t playing_ = 0;
  std::vector<store::Lookup> lookups_;
  std::vector<store::Write> writes_;
};

Figures play_on_fawn(const Replay& replay) {
  const Scorer scorer(replay.trace);
  TieredStore tiers(replay.directory,
                    {.flash_bytes = replay.flash_bytes, .cache_bytes = replay.ram_bytes / 4 * 3},
                    true, replay.io_uring);
  const Stopwatch watch;
  tiers.play(scorer.clients);
  Figures figures = scorer.score(watch);
  const store::EngineStats stats = tiers.stats();
  const auto cold_reads = static_cast<double>(stats.cold_reads);
  const auto cold_writes = static_cast<double>(stats.cold_writes);
  figures["flash_hit_rate"] = std::max(1 - cold_reads / std::max(figures["hits"], 1.0), 0.0);
  figures["flash_reads"] = static_cast<double>(stats.device_reads);
  figures["flash_syncs"] = static_cast<double>(stats.syncs);
  figures["cold_reads"] = cold_reads;
  figures["cold_batches"] = cold_writes;
  figures["modelled_hard_disk_operations_per_second"] =
      figures["operations"] /
      std::max(figures["seconds"], (cold_reads + cold_writes) * seek_seconds);
  return figures;
}

/// Stores the chunks with some numbers, or asks for them and expects them to be absent.
class ChunkRange final : public TraceClient {
public:
  ChunkRange(std::uint64_t first, std::uint64_t end, bool stores)
      : next_(first), end_(end), stores_(stores) {}

private:
  bool plan() override {
    keys_.resize(std::min<std::uint64_t>(end_ - next_, 4096));
    for (std::string& key : keys_) {
      key = chunk_key(next_++);
      if (stores_) {
        sets.push_back({key, chunk_value(key)});
      } else {
        gets.emplace_back(key);
      }
    }
    return !keys_.empty();
  }
  bool accepts(std::size_t, std::optional<std::string_view> value) override { return !value; }

  std::uint64_t next_;
  std::uint64_t end_;
  bool stores_;
  std::vector<std::string> keys_;
};

TraceClients chunk_range(std::uint64_t first, std::uint64_t end, bool stores) {
  TraceClients clients;
  clients.push_back(std::make_unique<ChunkRange>(first, end, stores));
  return clients;
}

}  // namespace

double resident_bytes_in_use() {
#ifdef __GLIBC__
  ::malloc_trim(0);
#endif
  return resident_bytes();
}

Figures Scorer::play_on_threads(const std::function<void(TraceClient&)>& step) const {
  const Stopwatch watch;
  in_parallel(static_cast<unsigned>(clients.size()), [&](unsigned index) {
    while (clients[index]->next_step()) {
      step(*clients[index]);
    }
  });
  return score(watch);
}

Figures Scorer::score(const Stopwatch& watch) const {
  Figures figures{{"seconds", watch.seconds()}, {"cpu_seconds", cpu_seconds()}};
  for (const auto& client : clients) {
    figures["operations"] += static_cast<double>(client->hits + client->misses + client->sets_made);
    figures["hits"] += static_cast<double>(client->hits);
  }
  figures["operations_per_second"] = figures["operations"] / figures["seconds"];
  figures["ram_bytes"] = resident_bytes_in_use() - resident_before_;
  return figures;
}

void wait_until_idle() {
  for (double before = -1; cpu_seconds() - before > 0.001;) {
    before = cpu_seconds();
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

Player fawn_player() {
  return {"fawn", play_on_fawn};
}

Figures measure_cold_keys(const std::string& directory, std::uint64_t keys, bool io_uring) {
  // Flash takes about a tenth of the keys.
  const store::Tiering tiering{.flash_bytes = std::max<std::uint64_t>(16 * keys, 64 << 10)};
  const std::uint64_t misses = keys / 10;
  const auto grow = [&](std::uint64_t first, std::uint64_t end) {
    Figures figures = in_own_process([&] {
      TieredStore tiers(directory, tiering, false, io_uring);
      tiers.play(chunk_range(first, end, true));
      tiers.play(chunk_range(keys, keys + misses, false));
      tiers.close();
      return Figures{{"cold_reads", static_cast<double>(tiers.stats().cold_reads)}};
    });
    figures.merge(in_own_process([&] {
#ifdef __GLIBC__
      // Only the main heap can be trimmed, and what the others keep would hide the keys' share.
      ::mallopt(M_ARENA_MAX, 1);
#endif
      const double before = resident_bytes_in_use();
      TieredStore tiers(directory, tiering, false, io_uring);
      tiers.play(chunk_range(keys, keys + misses, false));
      wait_until_idle();
      const store::EngineStats stats = tiers.stats();
      return Figures{
          {"keys", static_cast<double>(stats.cold_keys)},
          {"ram", resident_bytes_in_use() - before - static_cast<double>(stats.index_bytes)}};
    }));
    return figures;
  };
  Figures small = grow(0, keys / 4);
  Figures large = grow(keys / 4, keys);
  return {
      {"cold_keys", large["keys"]},
      {"ram_bytes", large["ram"]},
      {"ram_bytes_per_cold_key", (large["ram"] - small["ram"]) / (large["keys"] - small["keys"])},
      {"share_of_misses_on_disk", large["cold_reads"] / static_cast<double>(misses)}};
}

}  // namespace fawn::tools::traces
