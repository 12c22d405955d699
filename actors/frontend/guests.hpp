#pragma once

#include <list>

#include "actors/context.hpp"
#include "actors/frontend/service.hpp"
#include "actors/wire/items.hpp"

namespace fawn::actors {

inline constexpr std::size_t client_batch_calls_max = 65536;

/// A batch of calls that came over Fawn's own protocol, from a client or from another front-end.
struct Guest {
  struct Answered {
    std::uint32_t index = 0;
    Disposition disposition = Disposition::DONE;
    bool maybe_applied = false;
  };

  NodeId from{};
  std::uint64_t batch = 0;
  bool forwarded = false;
  bool relay = false;
  std::vector<Call> calls;
  std::vector<Answered> unsent;
  std::size_t unanswered = 0;
  std::list<Guest>::iterator place;
};

/// Holds guests until they are answered. Answers that are ready go out together, without waiting
/// for the rest of their batch.
class Guests {
public:
  explicit Guests(const NodeContext& node) : node_(node) {}

  Guest& admit(NodeId from, schema::Calls::Reader calls);
  /// The call's outcome is set.
  void answer(Guest& guest, const Call& call, Disposition disposition, bool maybe_applied);
  void send_answers();

private:
  const NodeContext& node_;
  std::list<Guest> guests_;
  std::vector<Guest*> with_answers_;
};

/// Fails every call of a batch with the same cause.
Packet failure_receipts(schema::Calls::Reader calls, const std::string& cause);

}  // namespace fawn::actors
