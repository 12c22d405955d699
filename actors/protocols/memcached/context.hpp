#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "actors/protocols/pipeline/connection_set.hpp"

namespace fawn::actors::memcached {

inline constexpr std::size_t key_bytes_max = 250;
/// The release of memcached whose protocols these are. Clients choose features by it.
inline constexpr std::string_view protocol_version = "1.6.18";

/// What the codecs of one server share: its limits, its clock, its statistics, and the commands
/// that name no key.
class Context {
public:
  using Figures = std::vector<std::pair<std::string, std::string>>;

  Context(store::Executor& executor, Service& service, ConnectionSet& connections);

  std::size_t value_bytes_max() const { return value_bytes_max_; }

  /// Unix time in milliseconds for a client's expiry: 0 is never, a negative one is past, one of up
  /// to 30 days counts from now, and a larger one is Unix time.
  std::int64_t deadline_ms(std::int64_t seconds) const;
  /// Rounded up; -1 is never.
  std::int64_t seconds_until(std::int64_t deadline_ms) const;

  void count(const Call& call);
  void count_too_large();
  /// For the log. `cause` holds nothing that a client sent.
  void note_refusal(std::string_view cause) const { service_.note_refusal(cause); }

  void flush_all(std::int64_t delay_seconds, store::Callback<> done);
  /// The figures of `stats GROUP`, or nothing if there is no such group. "reset" clears them.
  void statistics(std::string_view group, std::function<void(std::optional<Figures>)> done);

private:
  std::int64_t now_ms() const;
  Figures general_figures(const Service::Statistics& cluster) const;
  Figures settings() const;

  store::Executor& executor_;
  Service& service_;
  ConnectionSet& connections_;
  const std::size_t value_bytes_max_;
  const store::Instant started_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors::memcached
