#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "store/engine.hpp"

namespace fawn::actors {

/// What a client asks of one key, in no protocol's words.
struct Operation {
  enum class Kind : std::uint8_t {
    get,    ///< Changes nothing, so any replica may answer.
    fetch,  ///< A get that the head orders, because it may change the item: gat, a meta get.
    set,
    add,
    replace,
    append,
    prepend,
    increment,
    decrement,
    touch,
    erase,
    add_integer,  ///< Adds `delta`, as a signed number. An overflow ends as `not_stored`.
    add_real,     ///< Adds the number in `value`. A sum that is not finite ends as `not_stored`.
    patch         ///< Writes `value` at offset `delta`, padding with zeros. Returns the length.
  };
  static constexpr Kind last_kind = Kind::patch;

  Kind kind = Kind::get;
  std::string key;
  std::string value;
  std::uint32_t flags = 0;
  /// A set of bits that evaluate() alone interprets.
  std::uint32_t options = 0;
  std::uint64_t cas = 0;
  std::uint64_t delta = 0;
  std::uint64_t initial = 0;
  /// Unix time in milliseconds; 0 is never. The front-end resolves relative times.
  std::int64_t expires_ms = 0;
  std::int64_t vivify_expires_ms = 0;
  std::int64_t recache_before_ms = 0;
  /// An operation that would return a longer value changes nothing and ends as `deferred`.
  std::uint32_t value_bytes_limit = store::value_bytes_max;
};

/// How a head's refusal for want of room begins.
inline constexpr std::string_view out_of_space_cause = "out of disk space";

struct Outcome {
  enum class Status : std::uint8_t {
    ok,
    not_found,
    exists,
    not_stored,
    not_numeric,
    too_large,
    deferred,  ///< Past Operation::value_bytes_limit: ask again with a higher one.
    failed,    ///< Not carried out; `value` says why.
    unknown    ///< Perhaps carried out; `value` says why.
  };

  Status status = Status::ok;
  std::string value;
  std::uint32_t flags = 0;
  std::uint64_t cas = 0;
  std::int64_t expires_ms = 0;
  /// A set of bits that evaluate() and the codecs alone interpret.
  std::uint8_t marks = 0;
};

}  // namespace fawn::actors
