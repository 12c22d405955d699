#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "store/position.hpp"

namespace fawn::actors {

/// Asks for the items that follow a place on the ring. Since that is all a cursor is, it stays good
/// at any front-end and through any change of membership.
struct ScanRequest {
  /// Higher requests are lowered to these.
  static constexpr std::uint32_t items_limit = 16384;
  static constexpr std::uint32_t bytes_limit = 4 << 20;

  store::Position cursor = 0;  ///< 0 to start, and then that of the last page.
  /// A page passes these only to hold the items of one position, which is nearly always one item.
  std::uint32_t items_max = 1024;
  std::uint32_t bytes_max = 1 << 20;  ///< Of records read, so values count even if not asked for.
  bool values = false;
  /// Only ScanPage::keys() is wanted. The page may then cover any number of keys, and list none.
  bool count = false;
};

struct ScannedItem {
  std::string key;
  std::string value;
  std::uint32_t flags = 0;
  std::int64_t expires_ms = 0;  ///< Unix time; 0 is never.
  bool operator==(const ScannedItem&) const = default;
};

/// A scan yields each key at most once, and every key that exists from its start to its end. Each
/// item is committed, and was current at some moment of the call that yielded it.
struct ScanPage {
  store::Position cursor = 0;      ///< 0 at the end of the ring.
  std::vector<ScannedItem> items;  ///< In ring order. There may be none before the end.
  /// Keys that were counted and not listed. Exact if nothing is written meanwhile, except that an
  /// expired key counts until its store has noticed.
  std::uint64_t count = 0;

  std::uint64_t keys() const { return count + items.size(); }
};

}  // namespace fawn::actors
