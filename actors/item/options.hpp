#pragma once

#include <cstdint>

namespace fawn::actors {

/// The bits of Operation::options. They cross the wire, so none may change its meaning.
namespace option {
/// The item's token must equal `cas`. A set or a replace of an absent item ends as `not_found`.
inline constexpr std::uint32_t compare = 1U << 0;
/// An erase marks the item stale and keeps it. A set whose `cas` is older than the item's token
/// stores a stale value.
inline constexpr std::uint32_t invalidate = 1U << 1;
/// A fetch, an increment, a decrement or an invalidating erase also sets `expires_ms`.
inline constexpr std::uint32_t set_expiry = 1U << 2;
/// A fetch creates an absent item empty, and arithmetic creates it as `initial`, with
/// `vivify_expires_ms`.
inline constexpr std::uint32_t vivify = 1U << 3;
/// The reader takes the right to recache, if nobody has it and the item is stale, was just created
/// or expires before `recache_before_ms`.
inline constexpr std::uint32_t claim = 1U << 4;
/// `recache_before_ms` is held against the expiry that the operation sets, not the one it finds.
inline constexpr std::uint32_t claim_by_new_expiry = 1U << 5;
}  // namespace option

/// The bits of Outcome::marks. The first two are also stored with the item.
namespace mark {
inline constexpr std::uint8_t stale = 1U << 0;
inline constexpr std::uint8_t claimed = 1U << 1;  ///< An earlier reader has the right to recache.
inline constexpr std::uint8_t won = 1U << 2;      ///< This reader has it.
inline constexpr std::uint8_t created = 1U << 3;  ///< By option::vivify.
}  // namespace mark

}  // namespace fawn::actors
