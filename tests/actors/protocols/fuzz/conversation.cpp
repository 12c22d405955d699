#include "tests/actors/protocols/fuzz/conversation.hpp"

#include "actors/protocols/pipeline/connection_set.hpp"
#include "store/check.hpp"
#include "tests/actors/protocols/memcached/rig.hpp"

namespace fawn::actors {
namespace {

/// Small, so that inputs reach the limit.
constexpr std::size_t fuzzed_value_bytes_max = 64;
/// One letter, so that inputs reach what lies behind it.
constexpr char fuzzed_password = '~';

std::string replies_to(Port port, const std::string& bytes, bool locked, std::size_t read_bytes) {
  const auto counts = std::make_shared<ClientCounts>();
  Rig rig({.value_bytes_max = fuzzed_value_bytes_max,
           .password = std::string(locked ? 1 : 0, fuzzed_password),
           .counts = counts});
  rig.service.value_bytes_max = fuzzed_value_bytes_max;
  rig.service.faults["down"] = {Outcome::Status::failed, "no replica"};
  rig.read_bytes = read_bytes;
  Peer& peer = port == Port::resp ? rig.connect_resp() : rig.connect();
  peer.unsent = bytes;
  rig.carry();
  // An inline command can spell the password in hexadecimal.
  if (locked && bytes.find(fuzzed_password) == std::string::npos &&
      bytes.find("\\x7") == std::string::npos) {
    FAWN_CHECK(rig.service.calls.empty() && rig.service.flushes.empty());
  }
  rig.settle();
  if (!peer.closed) {
    peer.handler->on_end();
  }
  std::string replies = rig.ask(peer, "");
  FAWN_CHECK(peer.closed && counts->open == 0);
  return replies;
}

}  // namespace

void check_conversation(Port port, std::string_view opening, std::string_view input) {
  if (input.empty()) {
    return;
  }
  const auto choice = static_cast<unsigned char>(input.front());
  const bool locked = choice >= 192;
  const std::string bytes = std::string(opening).append(input.substr(1));
  const std::string whole = replies_to(port, bytes, locked, bytes.size());
  const std::string cut = replies_to(port, bytes, locked, 1 + choice % 16);
  // Statistics tell of CPU time, and of the bytes read so far.
  const bool statistics = whole.find("rusage_user") != std::string::npos ||
                          whole.find("total_net_input_bytes") != std::string::npos;
  FAWN_CHECK(statistics || whole == cut);
}

}  // namespace fawn::actors
