#include "actors/wire/basics.hpp"

#include <cstring>

namespace fawn::actors {
namespace {

kj::Array<capnp::word> aligned_copy(std::string_view bytes) {
  auto words = kj::heapArray<capnp::word>(bytes.size() / sizeof(capnp::word));
  std::memcpy(words.asBytes().begin(), bytes.data(), words.asBytes().size());
  return words;
}

}  // namespace

void encode(const Address& address, schema::Address::Builder out) {
  out.setHost(address.host);
  out.setPort(address.port);
}

Address decode(schema::Address::Reader in) {
  return {in.getHost(), in.getPort()};
}

void encode(const Error& error, schema::Failure::Builder out) {
  out.setCode(static_cast<schema::Failure::Code>(error.code));
  out.setMessage(error.message);
}

Error decode(schema::Failure::Reader in) {
  return {static_cast<ErrorCode>(in.getCode()), in.getMessage()};
}

Packet goodbye_packet(const Error& error) {
  PacketBuilder builder(error.message.size());
  encode(error, builder.message().initGoodbye());
  return builder.finish();
}

void encode(const Arc& arc, schema::Arc::Builder out) {
  out.setFirst(arc.first);
  out.setLast(arc.last);
}

Arc decode(schema::Arc::Reader in) {
  return {in.getFirst(), in.getLast()};
}

std::string flatten(capnp::MessageBuilder& builder) {
  const auto words = capnp::messageToFlatArray(builder);
  return std::string(view_of(words.asBytes()));
}

Flattened::Flattened(std::string_view bytes)
    : words_(aligned_copy(bytes)), reader_(words_, {~std::uint64_t{0}, 64}) {}

}  // namespace fawn::actors
