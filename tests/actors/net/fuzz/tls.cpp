#include <fstream>

#include "actors/net/tls/stream.hpp"
#include "sim/manual_executor.hpp"
#include "store/check.hpp"
#include "tests/actors/net/party.hpp"
#include "tests/scratch_directory.hpp"
#include "tools/commands/certs/authority.hpp"

namespace fawn::actors {
namespace {

/// What a TlsStream has written, and the way to its input for as long as it keeps the connection.
struct Wire {
  class End final : public Stream {
  public:
    explicit End(Wire& wire) : wire_(wire) {}
    ~End() override { wire_.reader = nullptr; }
    void set_handler(Handler& handler) override { wire_.reader = &handler; }
    void send(std::string_view bytes) override { wire_.written += bytes; }
    std::size_t queued_bytes() const override { return 0; }
    void set_reading(bool /*reading*/) override {}

  private:
    Wire& wire_;
  };

  void feed(std::string_view bytes, std::size_t piece_bytes) const {
    for (std::size_t fed = 0; fed < bytes.size() && reader != nullptr; fed += piece_bytes) {
      reader->on_bytes(bytes.substr(fed, piece_bytes));
    }
  }

  Stream::Handler* reader = nullptr;
  std::string written;
};

std::shared_ptr<const TlsContext> make_node_context() {
  const tests::ScratchDirectory scratch;
  const tools::KeyPair authority = *tools::Authority::found();
  const tools::KeyPair node = *tools::Authority::open(authority)->issue(
      {Credential::node, {"localhost"}}, std::chrono::days(365));
  std::ofstream(scratch / TlsContext::authority_file) << authority.certificate;
  std::ofstream(scratch / TlsContext::certificate_file) << node.certificate;
  std::ofstream(scratch / TlsContext::key_file) << node.key;
  return *TlsContext::load(scratch.path());
}

/// No fuzzer finishes a handshake, so a real caller does, and the input takes the place of one of
/// its flights or follows the last. Only what the caller sent may ever come out.
void check_tls(unsigned replaced_flight, std::size_t piece_bytes, std::string_view input) {
  static const auto context = make_node_context();
  sim::ManualExecutor executor;
  Wire calling;
  Wire answering;
  TlsStream::Shared shared{executor, context, [](auto /*stream*/, auto /*farewell*/) {}};
  bool accepted = false;
  tests::Party caller(
      std::make_unique<TlsStream>(shared, std::make_unique<Wire::End>(calling), "localhost"));
  std::unique_ptr<Stream> answerer =
      std::make_unique<TlsStream>(shared, std::make_unique<Wire::End>(answering), true,
                                  [&accepted](const Result<>& shaken) { accepted = shaken.ok(); });
  caller.stream->send(input);
  for (unsigned flight = 0; flight < replaced_flight; ++flight) {
    answering.feed(std::exchange(calling.written, {}), piece_bytes);
    calling.feed(std::exchange(answering.written, {}), piece_bytes);
  }
  const tests::Party server(std::move(answerer));
  executor.run_until_idle();
  answering.feed(input, piece_bytes);
  executor.run_until_idle();
  FAWN_CHECK(accepted == (replaced_flight == 2));
  FAWN_CHECK(server.received == (accepted ? input : ""));
}

}  // namespace
}  // namespace fawn::actors

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size >= 2) {
    fawn::actors::check_tls(data[0] % 3, data[1] + 1U,
                            {reinterpret_cast<const char*>(data) + 2, size - 2});
  }
  return 0;
}
