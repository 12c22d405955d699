#pragma once

#include <capnp/schema.h>

#include <cstddef>

namespace fawn::actors {

/// For LLVMFuzzerCustomMutator(). Mutation alone rarely gets a pointer right, so now and then the
/// input is replaced by a random, well-formed message of the type.
std::size_t mutate_or_invent(capnp::StructSchema type, char* data, std::size_t size,
                             std::size_t size_max, unsigned seed);

}  // namespace fawn::actors
