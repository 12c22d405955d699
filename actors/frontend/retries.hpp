#pragma once

#include "actors/frontend/ticket.hpp"

namespace fawn::actors {

/// When a ticket is to be routed again, or that its outcome is set. The functions here decide that,
/// and change nothing but the ticket.
enum class Next { now, soon, on_change, on_room, finish };

/// A front-end's view may be old, or its links to the members cut. After this many attempts at a
/// range that another owns, a get goes to that one.
inline constexpr std::uint8_t direct_attempts_max = 3;

inline constexpr std::string_view below_quorum_cause =
    "the key's chain has fewer members than min-replicas";
inline constexpr std::string_view overloaded_cause = "the cluster is overloaded";
inline constexpr std::string_view changing_cause = "the key's chain is being changed";
inline constexpr std::string_view evicting_cause = "writes come faster than keys are evicted";

/// `cause` is what the caller is told if the deadline passes meanwhile.
Next put_off(Ticket& ticket, Next until, std::string_view cause);
/// The outcome is `unknown` if a write may have been applied.
Next fail(Ticket& ticket, std::string_view cause);
/// For a forwarded call, whose origin tries again.
Next hand_back(Ticket& ticket);

Next after_receipt(Ticket& ticket, Receipt receipt);
/// Whether a head has refused the write because a member has no room for it.
bool lacks_room(const Receipt& receipt);
/// For such a receipt at the write's origin, in a cluster that evicts.
Next wait_for_eviction(Ticket& ticket, const Receipt& receipt);
Next after_refusal(Ticket& ticket, schema::Refusal::Reason reason);
/// Its batch is no longer waited for. A write may still be applied, which its identity makes safe.
Next after_silence(Ticket& ticket, std::string_view cause);
/// The serving member at `place`, of so many `members`, could not read the record.
Next after_unreadable(Ticket& ticket, std::size_t place, std::size_t members, bool damaged);
Next after_deadline(Ticket& ticket);

}  // namespace fawn::actors
