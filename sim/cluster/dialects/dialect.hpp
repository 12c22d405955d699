#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "actors/item/scan.hpp"
#include "sim/check/history.hpp"

namespace fawn::sim {

/// How many bytes a reply took: 0 until all of it is there, and none if it makes no sense.
using Parsed = std::optional<std::size_t>;

/// A client's side of one protocol. It shares no code with the server's codecs, which it tests.
struct Dialect {
  bool (*carries)(const Request& request);
  std::string (*encode)(const Request& request);
  /// Fills in the answer, once all of it is there.
  Parsed (*decode)(std::string_view input, Request& request);
};

extern const Dialect text_dialect;
/// In this one and the binary one, a write reports its token.
extern const Dialect meta_dialect;
extern const Dialect binary_dialect;
extern const Dialect resp_dialect;

/// Redis's SCAN, which yields keys alone.
std::string encode_resp_scan(const actors::ScanRequest& request);
Parsed decode_resp_scan(std::string_view input, Result<actors::ScanPage>& page);

/// What every memcached protocol carries: whole seconds, and none of Redis's operations.
inline bool suits_memcached(const Request& request) {
  return !request.redis && request.lifetime % std::chrono::seconds(1) == std::chrono::seconds(0);
}

/// The text and binary protocols cannot ask whether a key exists.
inline bool suits_classic_memcached(const Request& request) {
  return suits_memcached(request) && request.kind != Request::Kind::probe;
}

}  // namespace fawn::sim
