#pragma once

#include <vector>

#include "actors/net/holding_stream.hpp"
#include "actors/net/tls/context.hpp"
#include "actors/net/tls/openssl.hpp"

namespace fawn::actors {

/// TLS over another stream. ErrorCode::foreign means that one side did not accept the other.
class TlsStream final : public HoldingStream, Stream::Handler {
public:
  enum class Farewell {
    close,   ///< The connection may go once the last bytes are out.
    refusal  ///< The peer may still be writing, and a reset would hide the reason from it.
  };

  /// What the streams of one thread share. It outlives them.
  struct Shared {
    store::Executor& executor;
    std::shared_ptr<const TlsContext> context;
    /// Takes a connection over when its stream has queued its last bytes.
    std::function<void(std::unique_ptr<Stream>, Farewell)> part_with;
    std::vector<char> plaintext;
  };

  /// Calls `host`, whose certificate must name it.
  TlsStream(Shared& shared, std::unique_ptr<Stream> inner, const std::string& host);
  /// Answers. `on_handshake` is called once, and may destroy the stream.
  TlsStream(Shared& shared, std::unique_ptr<Stream> inner, bool certificate_required,
            std::function<void(const Result<>&)> on_handshake);
  ~TlsStream() override;

  void send(std::string_view bytes) override;
  std::size_t queued_bytes() const override;
  Credential credential() const override;
  std::string remote_host() const override { return remote_host_; }

private:
  enum class Phase { silent, handshaking, open, broken };

  TlsStream(Shared& shared, std::unique_ptr<Stream> inner);
  static const BIO_METHOD* transport();

  void on_bytes(std::string_view bytes) override;
  void on_drained() override;
  void on_end() override;
  void on_error(const Error& error) override;
  void want_input(bool wanted) override;

  Result<> shake_hands();
  Result<std::string_view> decrypt();
  void encrypt(std::string_view bytes);
  void flush();
  void end_input();
  void refuse(const Error& error);
  Error failure() const;

  Shared& shared_;
  std::unique_ptr<Stream> inner_;  ///< Null once broken.
  openssl::Owned<SSL> ssl_;
  std::string remote_host_;
  std::function<void(const Result<>&)> on_handshake_;
  Phase phase_ = Phase::silent;
  bool ended_ = false;
  std::string_view ciphertext_;  ///< What OpenSSL has yet to take, during on_bytes().
  std::string unsent_;           ///< A turn's small sends share a record.
};

}  // namespace fawn::actors
