#include <algorithm>
#include <atomic>
#include <thread>

#include "fawn/store.hpp"
#include "store/must.hpp"
#include "tools/bench/store/contender.hpp"

namespace fawn::tools {
namespace {

using store::must;

/// A put returns once it is written, so it takes several callers to keep the device busy.
constexpr unsigned load_threads = 4;
constexpr std::uint64_t hot_keys = 100'000;

Store open(const Trial& trial, Store::Options options) {
  options.io_uring = trial.io_uring;
  options.index_bytes = trial.index_bytes;
  return must(Store::open(trial.directory, options));
}

/// Yields the most RAM that the index took meanwhile.
std::uint64_t wait_for_merges(const Store& store) {
  for (std::uint64_t index_bytes_max = 0;;) {
    const Store::Stats stats = store.stats();
    index_bytes_max = std::max(index_bytes_max, stats.index_bytes);
    if (!stats.busy) {
      return index_bytes_max;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
}

/// How the process grows as keys are added. It counts from a point early in the load, by which the
/// buffers that do not depend on the number of keys exist.
class MemoryWatch {
public:
  void sample(std::uint64_t keys, Figures& figures) {
    if (base_keys_ < warm_keys) {
      base_keys_ = keys;
      base_bytes_ = resident_bytes();
    } else if (keys >= memory_keys_min) {
      const double per_key =
          (resident_bytes() - base_bytes_) / static_cast<double>(keys - base_keys_);
      figures["index_bytes_per_key"] = per_key;
      figures["index_bytes_per_key_max"] = std::max(figures["index_bytes_per_key_max"], per_key);
    }
  }

private:
  static constexpr std::uint64_t warm_keys = 100'000;

  std::uint64_t base_keys_ = 0;
  double base_bytes_ = 0;
};

/// The later phases find a store that owes no merges.
Figures load(const Trial& trial) {
  const DataSet& data = trial.data;
  const Stopwatch watch;
  Store store = open(trial, {.sync = false, .direct_io = true});
  Figures figures;
  MemoryWatch memory;
  std::uint64_t index_bytes_max = 0;
  std::atomic<std::uint64_t> next = 0;
  in_parallel(load_threads, [&](unsigned thread) {
    std::vector<BenchKey> keys(data.batch_keys());
    std::vector<Store::Item> items;
    for (std::uint64_t first = 0, round = 0; (first = next.fetch_add(keys.size())) < data.keys();) {
      items.resize(std::min(keys.size(), data.keys() - first));
      for (std::size_t i = 0; i < items.size(); ++i) {
        keys[i] = DataSet::key(first + i);
        items[i] = {keys[i].view(), data.value_of(keys[i].view())};
      }
      must(store.multi_put(items));
      if (thread == 0 && ++round % 4 == 0) {
        memory.sample(first, figures);
        index_bytes_max = std::max(index_bytes_max, store.stats().index_bytes);
      }
    }
  });
  must(store.sync());
  figures["load_seconds"] = watch.seconds();
  figures["load_cpu_microseconds_per_key"] = cpu_seconds() / static_cast<double>(data.keys()) * 1e6;
  memory.sample(data.keys(), figures);
  const auto bytes = static_cast<double>(data.bytes());
  figures["load_written_ratio"] = device_bytes_written() / bytes;
  figures["load_owed_megabytes"] = static_cast<double>(store.stats().owed_bytes) / 1e6;

  index_bytes_max = std::max(index_bytes_max, wait_for_merges(store));
  figures["load_owed_seconds"] = watch.seconds() - figures["load_seconds"];
  figures["settled_megabytes_per_second"] = bytes / watch.seconds() / 1e6;
  figures["load_ram_bytes_per_key"] =
      static_cast<double>(index_bytes_max) / static_cast<double>(data.keys());
  figures["settled_written_ratio"] = device_bytes_written() / bytes;
  figures["load_resident_mebibytes"] = peak_resident_bytes() / mebibyte;
  return figures;
}

class Fawn final : public OpenStore {
public:
  Fawn(const Trial& trial, bool direct_io) : store_(open(trial, {.direct_io = direct_io})) {
    wait_for_merges(store_);
  }

  void get(std::span<const std::string_view> keys, const Visit& visit) override {
    std::vector<Store::Value> values = store_.multi_get(keys);
    for (std::size_t i = 0; i < keys.size(); ++i) {
      visit(keys[i], must(std::move(values[i])));
    }
  }

  void put_synced(std::string_view key, std::string_view value) override {
    must(store_.put(key, value));
  }

  std::optional<std::uint64_t> device_reads() override { return store_.stats().device_reads; }
  std::optional<std::uint64_t> index_bytes() override { return store_.stats().index_bytes; }

private:
  Store store_;
};

Figures get_from_page_cache(const Trial& trial) {
  Fawn store(trial, false);
  const std::uint64_t hot = std::min(hot_keys, trial.data.keys());
  const auto read_each_once = [&] {
    for (std::uint64_t first = 0; first < hot; first += 32) {
      get_and_check(store, trial.data, 32, [&](std::size_t i) { return (first + i) * 7919 % hot; });
    }
    return static_cast<double>(hot);
  };
  read_each_once();
  const Stopwatch watch;
  double gets = 0;
  while (watch.elapsed() < trial.time_box / 2) {
    gets += read_each_once();
  }
  return {{"cached_gets_per_second", gets / watch.seconds()}};
}

}  // namespace

/// Gets from 8 or 16 threads are no faster than from 4.
Contender fawn_contender() {
  Contender fawn = make_contender(
      "fawn", load, [](const Trial& trial) { return std::make_unique<Fawn>(trial, true); },
      {.threads = {4}});
  fawn.phases.push_back({"cached", get_from_page_cache});
  std::ranges::move(maintenance_phases(), std::back_inserter(fawn.phases));
  return fawn;
}

}  // namespace fawn::tools
