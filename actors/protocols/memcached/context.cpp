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

Count misses_of(Count hits) {
  return static_cast<Count>(static_cast<std::size_t>(hits) + 1);
}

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
  const auto tally = [this, status](Count hits) {
    if (status == Status::ok || status == Status::not_found) {
      connections_.count(status == Status::ok ? hits : misses_of(hits));
    }
  };
  if (status == Status::failed || status == Status::unknown) {
    connections_.count(Count::failures);
  }
  switch (call.operation.kind) {
    case Kind::get:
      return tally(Count::get_hits);
    case Kind::fetch:
      return tally((call.operation.options & option::set_expiry) != 0 ? Count::touch_hits
                                                                      : Count::get_hits);
    case Kind::touch:
      return tally(Count::touch_hits);
    case Kind::erase:
      return tally(Count::erase_hits);
    case Kind::increment:
      return tally(Count::increment_hits);
    case Kind::decrement:
      return tally(Count::decrement_hits);
    default:
      break;
  }
  connections_.count(Count::sets);
  connections_.count(Count::stored, status == Status::ok ? 1 : 0);
  if (status == Status::too_large) {
    count_too_large();
  }
  if ((call.operation.options & option::compare) != 0) {
    tally(Count::cas_hits);
    connections_.count(Count::cas_mismatches, status == Status::exists ? 1 : 0);
  }
}

void Context::count_too_large() {
  connections_.count(Count::too_large);
  service_.note_refusal(value_too_large_cause);
}

void Context::flush_all(std::int64_t delay_seconds, store::Callback<> done) {
  connections_.count(Count::flushes);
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
    connections_.counts().reset();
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
  const ClientCounts& counts = connections_.counts();
  const auto both = [&](Count hits) { return counts.total(hits) + counts.total(misses_of(hits)); };
  Service::Statistics numbers{{"pointer_size", 8 * sizeof(void*)},
                              {"max_connections", connections_.options().connections_max},
                              {"curr_connections", counts.open.load()},
                              {"total_connections", counts.total(Count::accepted)},
                              {"rejected_connections", counts.total(Count::rejected)},
                              {"shed_connections", counts.total(Count::shed)},
                              {"auth_errors", counts.total(Count::wrong_passwords)},
                              {"cmd_get", both(Count::get_hits)},
                              {"cmd_set", counts.total(Count::sets)},
                              {"cmd_flush", counts.total(Count::flushes)},
                              {"cmd_touch", both(Count::touch_hits)},
                              {"cmd_failed", counts.total(Count::failures)},
                              {"cas_badval", counts.total(Count::cas_mismatches)},
                              {"store_too_large", counts.total(Count::too_large)},
                              {"bytes_read", counts.total(Count::bytes_read)},
                              {"bytes_written", counts.total(Count::bytes_written)},
                              {"total_items", counts.total(Count::stored)}};
  // Otherwise it is among the cluster's figures, or is not known.
  if (!service_.evicts() &&
      std::ranges::count(cluster, "evictions", &Service::Statistics::value_type::first) == 0) {
    numbers.emplace_back("evictions", 0);
  }
  const auto add = [&](const std::string& name, Count hits) {
    numbers.emplace_back(name + "_hits", counts.total(hits));
    numbers.emplace_back(name + "_misses", counts.total(misses_of(hits)));
  };
  add("get", Count::get_hits);
  add("delete", Count::erase_hits);
  add("incr", Count::increment_hits);
  add("decr", Count::decrement_hits);
  add("cas", Count::cas_hits);
  add("touch", Count::touch_hits);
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
