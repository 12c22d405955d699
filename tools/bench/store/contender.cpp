#include "tools/bench/store/contender.hpp"

#include <atomic>
#include <future>
#include <utility>

namespace fawn::tools {
namespace {

using namespace std::chrono_literals;

/// Does some operations, numbered from `first_draw`, and says how many.
using Step = std::function<std::size_t(std::uint64_t first_draw)>;

struct Throughput {
  double operations = 0;
  double seconds = 0;
  double cpu_seconds = 0;
  double device_bytes = 0;

  double rate() const { return operations / seconds; }
};

/// Repeats `step` on each thread until the time is up, or `device_bytes_max` have been read.
Throughput closed_loop(unsigned threads, std::chrono::nanoseconds time, double device_bytes_max,
                       const Step& step) {
  // No run may draw the keys of another, which a cache might still hold.
  static std::uint64_t streams = 0;
  const std::uint64_t first_stream = std::exchange(streams, streams + threads);
  std::atomic<bool> is_over = false;
  std::atomic<std::uint64_t> operations = 0;
  const double cpu_before = cpu_seconds();
  const double bytes_before = device_bytes_read();
  const Stopwatch watch;
  std::future<void> run = std::async(std::launch::async, [&] {
    in_parallel(threads, [&](unsigned thread) {
      std::uint64_t done = 0;
      do {
        done += step(((first_stream + thread) << 40) + done);
      } while (!is_over.load(std::memory_order_relaxed));
      operations += done;
    });
  });
  while (run.wait_for(10ms) == std::future_status::timeout) {
    is_over = watch.elapsed() >= time || device_bytes_read() - bytes_before >= device_bytes_max;
  }
  run.get();
  return {static_cast<double>(operations), watch.seconds(), cpu_seconds() - cpu_before,
          device_bytes_read() - bytes_before};
}

constexpr double unlimited = 1e30;

Step get_step(OpenStore& store, const DataSet& data, unsigned threads, bool present) {
  return [&store, &data, width = read_depth / threads, present](std::uint64_t first_draw) {
    get_and_check(store, data, width, [&](std::size_t i) {
      return present ? data.pick(first_draw + i) : data.keys() + first_draw + i;
    });
    return width;
  };
}

Figures measure_gets(const Trial& trial, const Opener& open, const ReadShapes& shapes,
                     unsigned threads) {
  const double cache_limit =
      shapes.fills_page_cache ? bytes_on_disk(trial.directory) / 10 : unlimited;
  const std::unique_ptr<OpenStore> store = open(trial);
  const Step hits = get_step(*store, trial.data, threads, true);
  closed_loop(threads, trial.time_box / 5, cache_limit / 4, hits);
  const std::optional<std::uint64_t> reads_before = store->device_reads();
  const Throughput hit = closed_loop(threads, trial.time_box, cache_limit * 3 / 4, hits);
  Figures figures{{"gets_per_second", hit.rate()},
                  {"get_threads", threads},
                  {"cpu_microseconds_per_get", hit.cpu_seconds / hit.operations * 1e6},
                  {"device_bytes_per_get", hit.device_bytes / hit.operations}};
  if (reads_before) {
    const std::uint64_t reads_between = store->device_reads().value();
    const Throughput miss = closed_loop(threads, trial.time_box / 5, unlimited,
                                        get_step(*store, trial.data, threads, false));
    const auto miss_reads = static_cast<double>(store->device_reads().value() - reads_between);
    figures["reads_per_hit"] = static_cast<double>(reads_between - *reads_before) / hit.operations;
    figures["reads_per_miss"] = miss_reads / miss.operations;
  }
  if (const std::optional<std::uint64_t> index_bytes = store->index_bytes()) {
    figures["get_ram_bytes_per_key"] =
        static_cast<double>(*index_bytes) / static_cast<double>(trial.data.keys());
    figures["get_resident_mebibytes"] = peak_resident_bytes() / mebibyte;
  }
  return figures;
}

Figures measure_best_gets(const Trial& trial, const Opener& open, const ReadShapes& shapes) {
  Figures best{{"gets_per_second", 0}};
  for (const unsigned threads : shapes.threads) {
    evict(trial.directory);
    Figures figures = measure_gets(trial, open, shapes, threads);
    if (figures["gets_per_second"] > best["gets_per_second"]) {
      best = std::move(figures);
    }
  }
  return best;
}

Figures measure_puts(const Trial& trial, const Opener& open) {
  const std::unique_ptr<OpenStore> store = open(trial);
  const Step put = [&](std::uint64_t draw) {
    const BenchKey key = DataSet::key(trial.data.pick(draw));
    store->put_synced(key.view(), trial.data.value_of(key.view()));
    return 1;
  };
  closed_loop(put_depth, trial.time_box / 5, unlimited, put);
  const Throughput puts = closed_loop(put_depth, trial.time_box, unlimited, put);
  return {{"synced_puts_per_second", puts.rate()},
          {"cpu_microseconds_per_put", puts.cpu_seconds / puts.operations * 1e6}};
}

Figures measure_load(const Trial& trial, const std::function<Figures(const Trial&)>& load) {
  const Stopwatch watch;
  Figures figures = load(trial);
  const double seconds = figures.emplace("load_seconds", watch.seconds()).first->second;
  const auto bytes = static_cast<double>(trial.data.bytes());
  figures["load_megabytes_per_second"] = bytes / seconds / 1e6;
  figures["loaded_disk_ratio"] = bytes_on_disk(trial.directory) / bytes;
  return figures;
}

}  // namespace

void in_parallel(unsigned threads, const std::function<void(unsigned)>& body) {
  std::vector<std::future<void>> running(threads);
  for (unsigned thread = 0; thread < threads; ++thread) {
    running[thread] = std::async(std::launch::async, std::cref(body), thread);
  }
  for (std::future<void>& thread : running) {
    thread.get();
  }
}

Contender make_contender(std::string name, std::function<Figures(const Trial&)> load,
                         const Opener& open, ReadShapes shapes) {
  return {std::move(name),
          {{"load", [load = std::move(load)](auto& trial) { return measure_load(trial, load); }},
           {"gets", [open, shapes = std::move(shapes)](
                        auto& trial) { return measure_best_gets(trial, open, shapes); }},
           {"puts", [open](auto& trial) { return measure_puts(trial, open); }}}};
}

}  // namespace fawn::tools
