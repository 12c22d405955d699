#pragma once

#include <capnp/serialize.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "actors/ring/cluster_map.hpp"
#include "schema/message.capnp.h"

namespace fawn::actors {

/// An immutable Cap'n Proto message. Copies share it, on one thread; its bytes are what crosses
/// a host. Readers into it are valid while a copy lives.
class Packet {
public:
  Packet() = default;
  /// Copies and checks bytes from outside: every pointer, the nesting, and the size once unfolded.
  static Result<Packet> parse(std::string_view bytes);
  /// The same, but a large message is not copied.
  static Result<Packet> adopt(std::string bytes);

  schema::Message::Reader message() const { return body_->root; }
  std::string_view bytes() const { return body_->bytes; }
  /// The memory that it keeps alive.
  std::size_t held_bytes() const { return sizeof(Body) + body_->storage.asBytes().size(); }
  /// The name of the message, for traces.
  std::string_view kind() const;
  explicit operator bool() const { return body_ != nullptr; }

private:
  friend class PacketBuilder;

  struct Body {
    Body(kj::Array<capnp::word> storage, std::size_t words);

    kj::Array<capnp::word> storage;
    std::string_view bytes;
    capnp::FlatArrayMessageReader reader;
    schema::Message::Reader root;
  };

  Packet(kj::Array<capnp::word> storage, std::size_t words);
  static Result<Packet> check(kj::Array<capnp::word> storage);

  std::shared_ptr<const Body> body_;
};

/// A message that fits the estimate becomes a packet without being copied.
class PacketBuilder final : private capnp::MessageBuilder {
public:
  explicit PacketBuilder(std::size_t payload_bytes_estimate = 0);

  schema::Message::Builder message() { return getRoot<schema::Message>(); }
  schema::RangeMessage::Builder range(RangeRef range);
  Packet finish();

private:
  kj::ArrayPtr<capnp::word> allocateSegment(capnp::uint words_min) override;

  std::size_t next_words_;
  kj::Array<capnp::word> first_;
  std::vector<kj::Array<capnp::word>> more_;
};

/// The packet of the message that `fill` writes.
template <class Fill>
Packet make_packet(Fill fill, std::size_t payload_bytes_estimate = 0) {
  PacketBuilder builder(payload_bytes_estimate);
  fill(builder.message());
  return builder.finish();
}

struct Envelope {
  NodeId from{};
  Packet packet;
};

inline RangeRef range_of(schema::RangeMessage::Reader message) {
  return {message.getLast(), Epoch{message.getVersion()}};
}

inline std::string_view view_of(capnp::Data::Reader data) {
  return {reinterpret_cast<const char*>(data.begin()), data.size()};
}

inline capnp::Data::Reader data_of(std::string_view bytes) {
  return {reinterpret_cast<const capnp::byte*>(bytes.data()), bytes.size()};
}

// What connections themselves say. wire/ has the rest.

void encode(const Address& address, schema::Address::Builder out);
Address decode(schema::Address::Reader in);
void encode(const Error& error, schema::Failure::Builder out);
Error decode(schema::Failure::Reader in);
inline Packet ping_packet(schema::Ping kind) {
  return make_packet([kind](auto out) { out.setPing(kind); });
}
Packet goodbye_packet(const Error& error);
Packet refusal_packet(std::uint64_t batch, schema::Refusal::Reason reason);

}  // namespace fawn::actors
