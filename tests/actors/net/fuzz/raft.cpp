#include "actors/manager/consensus_messages.hpp"
#include "schema/raft.capnp.h"
#include "store/check.hpp"
#include "tests/actors/net/fuzz/invent.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace fawn::actors::consensus;
  if (const auto message = decode<Message>({data, size})) {
    const std::string bytes = encode(*message);
    const auto again = decode<Message>(bytes);
    FAWN_CHECK(again && again->term == message->term && encode(*again) == bytes);
  }
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(char* data, std::size_t size, std::size_t size_max,
                                               unsigned seed) {
  return fawn::actors::mutate_or_invent(capnp::Schema::from<fawn::schema::raft::Message>(), data,
                                        size, size_max, seed);
}
