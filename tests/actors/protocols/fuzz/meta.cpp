#include "tests/actors/protocols/fuzz/conversation.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using fawn::actors::Port;
  fawn::actors::check_conversation(Port::memcached, "ms k 1 T9\r\n1\r\nm", {data, size});
  return 0;
}
