#pragma once

#include "actors/ring/commands.hpp"
#include "actors/ring/survey.hpp"
#include "actors/ring/view.hpp"
#include "actors/wire/basics.hpp"

namespace fawn::actors {

#define FAWN_WIRE(Type)                                      \
  void encode(const Type& value, schema::Type::Builder out); \
  Type decode(schema::Type::Reader in)
FAWN_WIRE(Peer);
FAWN_WIRE(Settings);
FAWN_WIRE(Profile);
FAWN_WIRE(NodeRecord);
FAWN_WIRE(Replica);
FAWN_WIRE(Range);
FAWN_WIRE(Event);
FAWN_WIRE(ClusterMap);
FAWN_WIRE(View);
FAWN_WIRE(Routes);
FAWN_WIRE(Latencies);
FAWN_WIRE(NodeReport);
#undef FAWN_WIRE

void encode(const Wedge& wedge, schema::View::Wedge::Builder out);
Wedge decode(schema::View::Wedge::Reader in);

void encode(const Command& command, schema::Command::Builder out);
/// Fails for a command of a later release.
Result<Command> decode(schema::Command::Reader in);

/// A request to the managers. With an `id` of 0 it gets no response: the next view is the answer.
Packet request_packet(std::uint64_t id, const Command& command);
Packet response_packet(std::uint64_t id, const Result<>& result);
Packet lease_grant_packet(RangeRef range, std::int64_t asked_at, schema::LeaseHolder holder,
                          bool by_manager);

template <class Value, template <class...> class List = std::vector>
List<Value> decode_all(auto in) {
  List<Value> values;
  for (const auto element : in) {
    if constexpr (std::is_class_v<Value>) {
      values.push_back(decode(element));
    } else {
      values.push_back(Value{element});
    }
  }
  return values;
}

}  // namespace fawn::actors
