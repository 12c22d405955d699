#pragma once

#include <algorithm>
#include <span>

#include "actors/interfaces.hpp"
#include "actors/wire/items.hpp"

namespace fawn::actors {

/// The records of a fetch before the first that was too large or could not be read.
inline std::span<const store::Found> until_unread(std::span<const store::Found> found) {
  using enum store::Found::Status;
  const auto is_unread = [](const auto& one) {
    return one.status == too_large || one.status == io_error;
  };
  return {found.begin(), std::ranges::find_if(found, is_unread)};
}

inline to_member::Damaged damage_to(std::string_view key) {
  return {store::position_of(key), std::string(key)};
}

/// What they take in a packet.
inline std::size_t bytes_of(std::span<const store::Found> found) {
  std::size_t bytes = 0;
  for (const store::Found& one : found) {
    bytes += record_bytes + one.key.size() + one.value.size();
  }
  return bytes;
}

}  // namespace fawn::actors
