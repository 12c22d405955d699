#include "tests/actors/net/fuzz/invent.hpp"

#include <capnp/dynamic.h>

#include <random>

#include "actors/wire/basics.hpp"

extern "C" std::size_t LLVMFuzzerMutate(char* data, std::size_t size, std::size_t size_max);

namespace fawn::actors {
namespace {

void invent(capnp::DynamicStruct::Builder value, std::minstd_rand& random);

/// Numbers stay zero, since mutation is good at those.
void invent_field(capnp::DynamicStruct::Builder parent, capnp::StructSchema::Field field,
                  std::minstd_rand& random) {
  const capnp::Type type = field.getType();
  if (type.isStruct()) {
    invent(parent.init(field).as<capnp::DynamicStruct>(), random);
  } else if (type.isList() && type.asList().getElementType().isStruct()) {
    auto list = parent.init(field, random() % 3).as<capnp::DynamicList>();
    for (capnp::uint i = 0; i < list.size(); ++i) {
      invent(list[i].as<capnp::DynamicStruct>(), random);
    }
  } else if (type.isList() || type.isData() || type.isText()) {
    parent.init(field, random() % 10);
  } else {
    parent.clear(field);
  }
}

void invent(capnp::DynamicStruct::Builder value, std::minstd_rand& random) {
  for (const auto field : value.getSchema().getNonUnionFields()) {
    invent_field(value, field, random);
  }
  if (const auto kinds = value.getSchema().getUnionFields(); kinds.size() > 0) {
    invent_field(value, kinds[random() % kinds.size()], random);
  }
}

}  // namespace

std::size_t mutate_or_invent(capnp::StructSchema type, char* data, std::size_t size,
                             std::size_t size_max, unsigned seed) {
  if (seed % 16 != 0) {
    return LLVMFuzzerMutate(data, size, size_max);
  }
  std::minstd_rand random(seed);
  capnp::MallocMessageBuilder builder;
  invent(builder.initRoot<capnp::DynamicStruct>(type), random);
  return flatten(builder).copy(data, size_max);
}

}  // namespace fawn::actors
