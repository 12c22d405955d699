#include "tools/bench/store/driver.hpp"

#include <sys/resource.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "store/must.hpp"

namespace fawn::tools {
namespace {

using store::Duration;
using store::Engine;
using store::Found;
using store::Instant;
using store::must;

constexpr std::size_t batches_in_flight = 8;
constexpr std::size_t get_width = 32;

}  // namespace

void Durations::clear() {
  std::fill(counts_.begin(), counts_.end(), 0);
  longest_ = {};
}

void Durations::add(Duration duration) {
  ++counts_[std::min<std::size_t>(duration.count() / 1000, counts_.size() - 1)];
  longest_ = std::max(longest_, duration);
}

double Durations::percentile_microseconds(double share) const {
  double left = share * std::accumulate(counts_.begin(), counts_.end(), 0.0);
  std::size_t microseconds = 0;
  while (left > 0) {
    left -= static_cast<double>(counts_[microseconds++]);
  }
  return static_cast<double>(microseconds);
}

void Turns::clear() {
  all_.clear();
  longest_own_ = {};
}

void Turns::add(Duration duration) {
  all_.add(duration);
  rusage usage{};
  ::getrusage(RUSAGE_THREAD, &usage);
  if (std::exchange(preemptions_, usage.ru_nivcsw) == usage.ru_nivcsw) {
    longest_own_ = std::max(longest_own_, duration);
  }
}

void Turns::record(const std::string& name, Figures& figures) const {
  figures[name + "_stall_milliseconds"] = seconds_in(all_.longest()) * 1000;
  figures[name + "_own_stall_milliseconds"] = seconds_in(longest_own_) * 1000;
  figures[name + "_turn_p999_milliseconds"] = all_.percentile_microseconds(0.999) / 1000;
}

Driver::Driver(const Trial& trial)
    : trial_(trial),
      loop_(must(store::DiskLoop::create(trial.io_uring ? store::IoMethod::automatic
                                                        : store::IoMethod::threads))) {}

std::shared_ptr<Engine> Driver::open(const std::string& directory) const {
  return must(loop_->await<std::shared_ptr<Engine>>([&](auto done) {
    Engine::open(*loop_, loop_->disk(),
                 {.directory = directory,
                  .sync = false,
                  .direct_reads = true,
                  .open_files_max = store::open_files_share(),
                  .conversion = store::Conversion::at_opening,
                  .tiering = {.index_bytes = trial_.index_bytes}},
                 std::move(done));
  }));
}

void Driver::close(Engine& engine) const {
  must(loop_->await([&](auto done) { engine.close(std::move(done)); }));
}

void Driver::step(Instant wake_by) {
  const Stopwatch watch;
  if (!loop_->turn()) {
    return loop_->sleep(std::min(wake_by, loop_->next_due()));
  }
  turns_.add(watch.elapsed());
}

void Driver::run_until(const std::function<bool()>& condition) {
  while (!condition()) {
    step(Instant::max());
  }
}

void Driver::run_until_idle(const Engine& engine) {
  // Work that an opening has only posted does not show as busy yet.
  while (loop_->turn()) {
  }
  run_until([&] { return !engine.stats().busy; });
}

void Driver::put(Engine& engine, const DataSet& data, std::uint64_t count, std::size_t batch,
                 const std::function<std::uint64_t(std::uint64_t)>& number) {
  std::vector<BenchKey> keys(batch);
  std::vector<store::Write> writes;
  std::size_t in_flight = 0;
  for (std::uint64_t first = 0; first < count; first += batch) {
    run_until([&] { return in_flight < batches_in_flight; });
    writes.resize(std::min(batch, count - first));
    for (std::size_t i = 0; i < writes.size(); ++i) {
      keys[i] = DataSet::key(number(first + i));
      const std::string_view key = keys[i].view();
      writes[i] = {.position = store::position_of(key), .key = key, .value = data.value_of(key)};
    }
    ++in_flight;
    // Inside a turn, so that any stall in the call itself is timed.
    bool is_sent = false;
    loop_->post([&] {
      is_sent = true;
      engine.write(writes, [&in_flight](const Result<>& written) {
        must(written);
        --in_flight;
      });
    });
    run_until([&] { return is_sent; });
  }
  run_until([&] { return in_flight == 0; });
}

void Driver::get(const Route& route, std::size_t count,
                 const std::function<void(std::size_t)>& done) {
  std::map<Engine*, std::vector<BenchKey>> shares;
  for (std::size_t i = 0; i < count; ++i) {
    const BenchKey key = DataSet::key(trial_.data.pick(draws_++));
    shares[&route(store::position_of(key.view()))].push_back(key);
  }
  gets_in_flight_ += count;
  for (auto& share : shares) {
    std::vector<store::Lookup> lookups;
    for (const BenchKey& key : share.second) {
      lookups.push_back({store::position_of(key.view()), key.view()});
    }
    share.first->get(lookups, [this, keys = share.second, done](std::span<const Found> found) {
      for (std::size_t i = 0; i < keys.size(); ++i) {
        const bool is_hit = found[i].status == Found::Status::hit;
        trial_.data.check(keys[i].view(), true,
                          is_hit ? std::optional(found[i].value) : std::nullopt);
      }
      gets_in_flight_ -= keys.size();
      done(keys.size());
    });
  }
}

double Driver::saturate(Engine& engine, Duration time) {
  const Route route = [&](store::Position) -> Engine& { return engine; };
  const Stopwatch watch;
  double gets = 0;
  do {
    get(route, get_width, [&gets](std::size_t count) { gets += static_cast<double>(count); });
    run_until([&] { return gets_in_flight_ + get_width <= read_depth; });
  } while (watch.elapsed() < time);
  run_until([&] { return gets_in_flight_ == 0; });
  return gets / watch.seconds();
}

void Driver::probe(const Route& route, double rate, Duration time, const bool& stop) {
  latencies_.clear();
  const Duration gap(static_cast<std::int64_t>(1e9 / rate) + 1);
  const Instant end = loop_->now() + time;
  for (Instant due = loop_->now(); due < end && !stop; step(due)) {
    const Instant now = loop_->now();
    const std::size_t room = std::min(get_width, read_depth - gets_in_flight_);
    const std::size_t count = now < due ? 0 : std::min<std::size_t>((now - due) / gap + 1, room);
    get(route, count, [this, due, gap](std::size_t answered) {
      const Duration first = loop_->now() - due;
      for (std::int64_t i = 0; i < static_cast<std::int64_t>(answered); ++i) {
        latencies_.add(first - i * gap);
      }
    });
    due += gap * static_cast<std::int64_t>(count);
  }
  run_until([&] { return gets_in_flight_ == 0; });
}

void Driver::record_latency(const std::string& name, Figures& figures) const {
  figures[name + "_p50_microseconds"] = latencies_.percentile_microseconds(0.5);
  figures[name + "_p99_microseconds"] = latencies_.percentile_microseconds(0.99);
}

}  // namespace fawn::tools
