#pragma once

#include "actors/net/packet.hpp"

/// Between Cap'n Proto structs and the plain values that the rules work on. Each type has an
/// encode() and a decode(). Enums have the same order on both sides.
namespace fawn::actors {

void encode(const Arc& arc, schema::Arc::Builder out);
Arc decode(schema::Arc::Reader in);

/// Of a map, it takes the values.
template <class Values, class ListBuilder>
void encode_all(const Values& values, ListBuilder out) {
  capnp::uint index = 0;
  for (const auto& value : values) {
    if constexpr (requires { value.second; }) {
      encode(value.second, out[index++]);
    } else if constexpr (std::is_class_v<typename Values::value_type>) {
      encode(value, out[index++]);
    } else {
      out.set(index++, raw(value));
    }
  }
}

/// A struct in a buffer of its own, for storing.
std::string flatten(capnp::MessageBuilder& builder);

/// Reads what flatten() made.
class Flattened {
public:
  explicit Flattened(std::string_view bytes);

  template <class Struct>
  typename Struct::Reader root() {
    return reader_.getRoot<Struct>();
  }

private:
  kj::Array<capnp::word> words_;
  capnp::FlatArrayMessageReader reader_;
};

}  // namespace fawn::actors
