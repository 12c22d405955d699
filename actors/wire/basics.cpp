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
