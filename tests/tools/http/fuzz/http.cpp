#include "store/check.hpp"
#include "tests/tools/http/rig.hpp"

/// The first byte is the size of the pieces in which the rest arrives.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace fawn::tools::http;
  if (size == 0) {
    return 0;
  }
  Rig rig;
  const auto visitor = rig.send({reinterpret_cast<const char*>(data) + 1, size - 1}, data[0] + 1U);
  const std::size_t answers = rig.requests.size() + rig.refusals.size();
  FAWN_CHECK(answers <= 1);
  for (const auto& request : rig.requests) {
    request.second({200, request.first.path});
  }
  FAWN_CHECK(visitor->received.starts_with("HTTP/1.1 ") == (answers == 1));
  rig.executor.advance(Server::patience);
  FAWN_CHECK(visitor->server == nullptr);
  return 0;
}
