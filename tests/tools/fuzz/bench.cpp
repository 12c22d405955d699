#include <array>

#include "store/check.hpp"
#include "tools/bench/load/dialect.hpp"

namespace fawn::tools::load {
namespace {

struct Transcript final : Dialect::Replies {
  void on_value(Query& /*query*/, std::string_view key, std::string_view value) override {
    text.append(key).append(value);
  }
  void on_done(Query& query, std::string_view error) override {
    FAWN_CHECK(query.number == done);
    ++done;
    text.append(error).append("\n");
  }

  std::string text;
  std::uint64_t done = 0;
};

/// What `fawn bench` makes of `input`, as the replies to a get, a set, a get of two keys and the
/// get of a swap.
std::string transcribe(const Protocol& protocol, std::string_view input, std::size_t piece_bytes) {
  BenchKey key{};
  key.digits.fill('0');
  std::array<Query, 4> queries{{{.kind = Query::Kind::get, .keys = {key}, .number = 0},
                                {.kind = Query::Kind::set, .keys = {key}, .number = 1},
                                {.kind = Query::Kind::get, .keys = {key, key}, .number = 2},
                                {.kind = Query::Kind::swap, .keys = {key}, .number = 3}}};
  const auto dialect = protocol.make();
  std::string output;
  dialect->get(queries[0], output);
  dialect->set(queries[1], "value", output);
  dialect->get(queries[2], output);
  dialect->get(queries[3], output);
  Transcript transcript;
  std::string unread;
  for (std::size_t fed = 0; fed < input.size(); fed += piece_bytes) {
    unread += input.substr(fed, piece_bytes);
    const auto used = dialect->read(unread, transcript, output);
    if (!used) {
      break;
    }
    FAWN_CHECK(*used <= unread.size());
    unread.erase(0, *used);
  }
  return transcript.text;
}

}  // namespace
}  // namespace fawn::tools::load

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace fawn::tools::load;
  const std::string_view input(data, std::min<std::size_t>(size, 4096));  // The longest line.
  for (const Protocol& protocol : {memcached_protocol(), resp_protocol()}) {
    FAWN_CHECK(transcribe(protocol, input, 3) == transcribe(protocol, input, input.size()));
  }
  return 0;
}
