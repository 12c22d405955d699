#include "actors/protocols/memcached/context.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>

#include "actors/item/options.hpp"

namespace fawn::actors::memcached {
namespace {

using Kind = Operation::Kind;
using Status = Outcome::Status;

constexpr std::int64_t relative_seconds_max = std::int64_t{30} * 24 * 3600;
/// Far enough to mean never, and near enough to count in milliseconds.
constexpr std::int64_t absolute_seconds_max = std::int64_t{1} << 40;

std::string seconds_of(const timeval& time) {
  return fmt::format("{}.{:06}", time.tv_sec, time.tv_usec);
}

}  // namespace

Context::Context(store::Executor& executor, Service& service, ConnectionSet& connections)
    : executor_(executor),
      service_(service),
      connections_(connections),
      value_bytes_max_(connections.options().value_bytes_max),
      started_(executor.now()) {}

std::int64_t Context::now_ms() const {
  return service_.now_ms();
}

std::int64_t Context::deadline_ms(std::int64_t seconds) const {
  if (seconds <= 0) {
    return seconds == 0 ? 0 : 1;
  }
  if (seconds <= relative_seconds_max) {
    return now_ms() + seconds * 1000;
  }
  return std::min(seconds, absolute_seconds_max) * 1000;
}

std::int64_t Context::seconds_until(std::int64_t deadline_ms) const {
  return deadline_ms == 0 ? -1 : std::max<std::int64_t>(0, (deadline_ms - now_ms() + 999) / 1000);
}

void Context::count(const Call& call) {
  const Status status = call.outcome.status;
  const auto tally = [status](Tally& counts) {
    counts.hits += status == Status::ok ? 1 : 0;
    counts.misses += status == Status::not_found ? 1 : 0;
  };
  counters_.failures += status == Status::failed || status == Status::unknown ? 1 : 0;
  switch (call.operation.kind) {
    case Kind::get:
      return tally(counters_.get);
    case Kind::fetch:
      return tally((call.operation.options & option::set_expiry) != 0 ? counters_.touch
                                                                      : counters_.get);
    case Kind::touch:
      return tally(counters_.touch);
    case Kind::erase:
      return tally(counters_.erase);
    case Kind::increment:
      return tally(counters_.increment);
    case Kind::decrement:
      return tally(counters_.decrement);
    default:
      break;
  }
  ++counters_.sets;
  counters_.stored += status == Status::ok ? 1 : 0;
  if (status == Status::too_large) {
    count_too_large();
  }
  if ((call.operation.options & option::compare) != 0) {
    tally(counters_.cas);
    counters_.cas_mismatches += status == Status::exists ? 1 : 0;
  }
}

void Context::count_too_large() {
  ++counters_.too_large;
  service_.note_refusal(value_too_large_cause);
}

void Context::flush_all(std::int64_t delay_seconds, store::Callback<> done) {
  ++counters_.flushes;
  const std::int64_t at_ms = deadline_ms(delay_seconds);
  service_.flush_all(at_ms > now_ms() ? at_ms : 0,
                     lifetime_.guard([this, done = std::move(done)](const Result<>& result) {
                       if (!result) {
                         note_refusal(result.error().message);
                       }
                       done(result);
                     }));
}

void Context::statistics(std::string_view group, std::function<void(std::optional<Figures>)> done) {
  if (group.empty()) {
    service_.statistics(
        lifetime_.guard([this, done = std::move(done)](const Service::Statistics& cluster) {
          done(general_figures(cluster));
        }));
  } else if (group == "settings") {
    done(settings());
  } else if (group == "reset") {
    counters_ = {};
    connections_.reset_traffic();
    done(Figures{});
  } else if (group == "slabs") {
    done(Figures{{"active_slabs", "0"}, {"total_malloced", "0"}});
  } else if (group == "sizes") {
    done(Figures{{"sizes_status", "disabled"}});
  } else if (group == "items" || group == "conns") {
    done(Figures{});
  } else {
    done(std::nullopt);
  }
}

Context::Figures Context::general_figures(const Service::Statistics& cluster) const {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  Figures figures{
      {"pid", std::to_string(getpid())},
      {"uptime", std::to_string((executor_.now() - started_) / std::chrono::seconds(1))},
      {"time", std::to_string(now_ms() / 1000)},
      {"version", std::string(protocol_version)},
      {"fawn_version", FAWN_VERSION},
      {"rusage_user", seconds_of(usage.ru_utime)},
      {"rusage_system", seconds_of(usage.ru_stime)}};
  const ConnectionTraffic& traffic = connections_.traffic();
  Service::Statistics numbers{{"pointer_size", 8 * sizeof(void*)},
                              {"max_connections", connections_.options().connections_max},
                              {"curr_connections", connections_.size()},
                              {"total_connections", traffic.accepted},
                              {"rejected_connections", traffic.rejected},
                              {"shed_connections", traffic.shed},
                              {"auth_errors", traffic.wrong_passwords},
                              {"cmd_get", counters_.get.hits + counters_.get.misses},
                              {"cmd_set", counters_.sets},
                              {"cmd_flush", counters_.flushes},
                              {"cmd_touch", counters_.touch.hits + counters_.touch.misses},
                              {"cmd_failed", counters_.failures},
                              {"cas_badval", counters_.cas_mismatches},
                              {"store_too_large", counters_.too_large},
                              {"bytes_read", traffic.bytes_read},
                              {"bytes_written", traffic.bytes_written},
                              {"total_items", counters_.stored}};
  // Otherwise it is among the cluster's figures, or is not known.
  if (!service_.evicts() &&
      std::ranges::count(cluster, "evictions", &Service::Statistics::value_type::first) == 0) {
    numbers.emplace_back("evictions", 0);
  }
  const auto add = [&numbers](const std::string& name, const Tally& tally) {
    numbers.emplace_back(name + "_hits", tally.hits);
    numbers.emplace_back(name + "_misses", tally.misses);
  };
  add("get", counters_.get);
  add("delete", counters_.erase);
  add("incr", counters_.increment);
  add("decr", counters_.decrement);
  add("cas", counters_.cas);
  add("touch", counters_.touch);
  numbers.insert(numbers.end(), cluster.begin(), cluster.end());
  for (const auto& [name, number] : numbers) {
    figures.emplace_back(name, std::to_string(number));
  }
  return figures;
}

Context::Figures Context::settings() const {
  return {{"maxconns", std::to_string(connections_.options().connections_max)},
          {"item_size_max", std::to_string(value_bytes_max_)},
          {"evictions", service_.evicts() ? "on" : "off"},
          {"cas_enabled", "yes"},
          {"flush_enabled", "yes"},
          {"binding_protocol", "auto-negotiate"}};
}

}  // namespace fawn::actors::memcached
