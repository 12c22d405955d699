#pragma once

#include <chrono>
#include <cstdint>
#include <iosfwd>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fawn/result.hpp"

namespace fawn::sim {

/// One thing that a client asked, and what it was told.
struct Request {
  enum class Kind : std::uint8_t {
    get,
    set,
    add,
    erase,
    cas,
    incr,
    append,
    flush,
    gat,    ///< A get that also sets the lifetime.
    touch,  ///< Sets the lifetime alone.
    probe   ///< Asks only whether the key exists.
  };
  enum class Status : std::uint8_t {
    ok,
    not_found,
    exists,
    not_stored,
    not_numeric,
    failed,  ///< Certainly not carried out.
    unknown  ///< May take effect at any time after its start, or never.
  };

  Kind kind = Kind::get;
  Status status = Status::unknown;
  std::uint32_t client = 0;
  std::string key;
  /// What is written or appended; for a get, a gat and an incr, what came back.
  std::string value;
  std::uint64_t delta = 0;
  std::uint64_t cas = 0;    ///< The token that a cas presents.
  std::uint64_t token = 0;  ///< The token that came back; 0 if none did.
  std::int64_t start_ns = 0;
  std::int64_t end_ns = 0;
  std::string cause;  ///< Of a request that failed or whose outcome is unknown.
  /// As in Redis: a set or a delete returns what it replaces, and an incr or an append takes an
  /// absent key for 0 or for empty.
  bool redis = false;
  std::optional<std::string> old;  ///< What such a set or delete replaced, if anything.
  /// Of a request that sets_lifetime(): the key may expire this long after `start_ns`, and no
  /// sooner. Zero is never.
  std::chrono::nanoseconds lifetime{};

  bool decided() const { return status != Status::failed && status != Status::unknown; }

  bool only_reads() const { return kind == Kind::get || kind == Kind::probe; }
  bool may_write() const {
    return !only_reads() && (status == Status::ok || status == Status::unknown);
  }
  bool reads_value() const { return kind == Kind::get || kind == Kind::gat; }
  /// Changes the lifetime, and keeps the value and the token.
  bool touches() const { return kind == Kind::gat || kind == Kind::touch; }
  bool sets_lifetime() const { return stores_value() || touches(); }
  /// Writes `value` in place of what was there.
  bool stores_value() const { return kind == Kind::set || kind == Kind::add || kind == Kind::cas; }
  bool sends_value() const { return stores_value() || kind == Kind::append; }
  bool returns_value() const {
    return status == Status::ok && (reads_value() || kind == Kind::incr);
  }
  bool returns_old() const {
    return redis && status == Status::ok && (kind == Kind::set || kind == Kind::erase);
  }
  bool creates() const { return redis && (kind == Kind::incr || kind == Kind::append); }
  /// The value that the answer shows the key to have held, or null.
  const std::string* seen() const {
    return returns_value() ? &value : returns_old() && old ? &*old : nullptr;
  }
};

using History = std::vector<Request>;

std::string_view name_of(Request::Kind kind);
std::string_view name_of(Request::Status status);

/// Reads JSON Lines, as docs/simulation.md describes them. An error names the line.
Result<History> read_history(std::istream& in);
std::string json_line(const Request& request);
/// For people: `set "k" "v" -> ok`.
std::string describe(const Request& request);
/// The part before the arrow.
std::string describe_question(const Request& request);

/// A JSON string. Bytes that are not UTF-8 become U+FFFD.
std::string json_string(std::string_view text);

}  // namespace fawn::sim
