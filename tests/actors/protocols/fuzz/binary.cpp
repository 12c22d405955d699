#include "tests/actors/protocols/fuzz/conversation.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using fawn::actors::Port;
  fawn::actors::check_conversation(Port::memcached, "\x80", {data, size});
  return 0;
}
