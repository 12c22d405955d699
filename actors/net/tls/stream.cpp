#include "actors/net/tls/stream.hpp"

#include "actors/net/tls/plain_refusal.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t tls_record_bytes = SSL3_RT_MAX_PLAIN_LENGTH;

/// Empty for a failure that has nothing to do with who the two sides are.
std::string_view objection_named(int reason) {
  switch (reason) {
    case SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE:
      return "it gave no certificate";
    case SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED:
      return "it needs a certificate, and ours is missing: tls.crt and tls.key";
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
      return "it says that our certificate has expired";
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
      return "it does not trust the CA that signed our certificate";
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
    case SSL_R_SSLV3_ALERT_UNSUPPORTED_CERTIFICATE:
      return "it does not accept our certificate";
    default:
      return {};
  }
}

}  // namespace

TlsStream::TlsStream(Shared& shared, std::unique_ptr<Stream> inner)
    : HoldingStream(shared.executor),
      shared_(shared),
      inner_(std::move(inner)),
      ssl_(SSL_new(shared.context->native())) {
  BIO* bio = BIO_new(transport());
  FAWN_CHECK(ssl_ && bio != nullptr);
  BIO_set_data(bio, this);
  SSL_set_bio(ssl_.get(), bio, bio);
  inner_->set_handler(*this);
}

TlsStream::TlsStream(Shared& shared, std::unique_ptr<Stream> inner, const std::string& host)
    : TlsStream(shared, std::move(inner)) {
  remote_host_ = host;
  const std::string name = openssl::certified_name(host);
  SSL_set_connect_state(ssl_.get());
  SSL_set_verify(ssl_.get(), SSL_VERIFY_PEER, nullptr);
  // An empty name would turn the check off.
  const bool named = !name.empty() && SSL_set1_host(ssl_.get(), name.c_str()) == 1;
  if (named && !openssl::is_ip_address(name)) {
    SSL_set_tlsext_host_name(ssl_.get(), name.c_str());
  }
  const Result<> begun =
      named ? shake_hands() : Error{ErrorCode::invalid_argument, "no certificate can name it"};
  if (!begun) {
    refuse(begun.error());
  }
}

TlsStream::TlsStream(Shared& shared, std::unique_ptr<Stream> inner, bool certificate_required,
                     std::function<void(const Result<>&)> on_handshake)
    : TlsStream(shared, std::move(inner)) {
  remote_host_ = inner_->remote_host();
  on_handshake_ = std::move(on_handshake);
  SSL_set_accept_state(ssl_.get());
  SSL_set_verify(ssl_.get(),
                 SSL_VERIFY_PEER | (certificate_required ? SSL_VERIFY_FAIL_IF_NO_PEER_CERT : 0),
                 nullptr);
}

/// Without the closing alert, the peer would take an orderly end for a cut connection.
TlsStream::~TlsStream() {
  if (phase_ == Phase::open && queued_bytes() == 0) {
    SSL_shutdown(ssl_.get());
    ERR_clear_error();
    shared_.part_with(std::move(inner_), Farewell::close);
  }
}

/// OpenSSL reads from the bytes that have just come and writes to the inner stream's queue, so a
/// connection needs no further buffers.
const BIO_METHOD* TlsStream::transport() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "stream");
    BIO_meth_set_read(made, [](BIO* bio, char* to, int room) {
      std::string_view& from = static_cast<TlsStream*>(BIO_get_data(bio))->ciphertext_;
      BIO_clear_retry_flags(bio);
      if (from.empty()) {
        BIO_set_retry_read(bio);
        return -1;
      }
      const std::size_t taken = from.copy(to, room);
      from.remove_prefix(taken);
      return static_cast<int>(taken);
    });
    BIO_meth_set_write(made, [](BIO* bio, const char* from, int bytes) {
      static_cast<TlsStream*>(BIO_get_data(bio))->inner_->send(std::string_view(from, bytes));
      return bytes;
    });
    BIO_meth_set_ctrl(made, [](BIO*, int command, long, void*) -> long {
      return command == BIO_CTRL_FLUSH ? 1 : 0;
    });
    return made;
  }();
  return method;
}

void TlsStream::send(std::string_view bytes) {
  if (phase_ == Phase::broken) {
    return;
  }
  if (phase_ == Phase::open && bytes.size() >= tls_record_bytes) {
    flush();
    return encrypt(bytes);
  }
  if (phase_ == Phase::open && unsent_.empty()) {
    shared_.executor.when_idle(lifetime_.guard([this] { flush(); }));
  }
  unsent_ += bytes;
}

std::size_t TlsStream::queued_bytes() const {
  return inner_ ? unsent_.size() + inner_->queued_bytes() : 0;
}

Credential TlsStream::credential() const {
  return SSL_get_verify_result(ssl_.get()) == X509_V_OK
             ? openssl::credential_of(SSL_get0_peer_certificate(ssl_.get()))
             : Credential::none;
}

void TlsStream::flush() {
  encrypt(std::exchange(unsent_, {}));
}

void TlsStream::encrypt(std::string_view bytes) {
  if (bytes.empty() || phase_ != Phase::open) {
    return;
  }
  std::size_t written = 0;
  ERR_clear_error();
  if (SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &written) != 1) {
    on_error(failure());
  }
}

Result<> TlsStream::shake_hands() {
  ERR_clear_error();
  const int result = SSL_do_handshake(ssl_.get());
  if (result == 1) {
    phase_ = Phase::open;
    flush();
    update_reading();
  } else if (SSL_get_error(ssl_.get(), result) != SSL_ERROR_WANT_READ) {
    return Error{ErrorCode::foreign, failure().message};
  }
  return {};
}

/// Takes all of `ciphertext_`. The view is valid until any stream decrypts again.
Result<std::string_view> TlsStream::decrypt() {
  std::vector<char>& buffer = shared_.plaintext;
  // The first record may have begun in earlier bytes.
  buffer.resize(std::max(buffer.size(), ciphertext_.size() + 2 * tls_record_bytes));
  std::size_t filled = 0;
  ERR_clear_error();
  for (std::size_t read = 0;
       SSL_read_ex(ssl_.get(), &buffer[filled], buffer.size() - filled, &read) == 1;) {
    filled += read;
  }
  const int cause = SSL_get_error(ssl_.get(), 0);
  if (cause == SSL_ERROR_ZERO_RETURN) {
    end_input();
  } else if (cause != SSL_ERROR_WANT_READ) {
    return failure();
  }
  return std::string_view(buffer.data(), filled);
}

void TlsStream::on_bytes(std::string_view bytes) {
  if (bytes.empty() || ended_) {
    return;
  }
  if (phase_ == Phase::silent && bytes[0] != SSL3_RT_HANDSHAKE && bytes[0] != SSL3_RT_ALERT) {
    if (on_handshake_) {
      inner_->send(plain_refusal(bytes));
    }
    return refuse({ErrorCode::foreign, "it does not speak TLS"});
  }
  ciphertext_ = bytes;
  if (phase_ != Phase::open) {
    phase_ = Phase::handshaking;
    if (const auto shaken = shake_hands(); !shaken) {
      return refuse(shaken.error());
    }
    if (phase_ != Phase::open) {
      return;
    }
  }
  const auto plaintext = decrypt();
  ciphertext_ = {};
  if (!plaintext) {
    return refuse(plaintext.error());
  }
  // A stream that is being accepted has no handler yet, so only one of these calls can destroy it.
  const auto accepted = std::exchange(on_handshake_, nullptr);
  if (!plaintext->empty()) {
    arrive(*plaintext);
  }
  if (accepted) {
    accepted({});
  }
}

void TlsStream::on_drained() {
  if (phase_ == Phase::open && unsent_.empty()) {
    report_drained();
  }
}

/// Many clients close without the alert. Every protocol here can tell a request that was cut short.
void TlsStream::on_end() {
  phase_ == Phase::open
      ? end_input()
      : on_error({ErrorCode::unavailable, "the connection was closed during the TLS handshake"});
}

void TlsStream::end_input() {
  if (!std::exchange(ended_, true)) {
    shared_.executor.post(lifetime_.guard([this] {
      if (phase_ == Phase::open) {
        arrive({});
      }
    }));
  }
}

void TlsStream::refuse(const Error& error) {
  if (inner_) {
    shared_.part_with(std::move(inner_), Farewell::refusal);
  }
  on_error(error);
}

void TlsStream::on_error(const Error& error) {
  // The inner stream may own `error`.
  const std::unique_ptr<Stream> closing = std::move(inner_);
  phase_ = Phase::broken;
  unsent_.clear();
  const auto pending = std::exchange(on_handshake_, nullptr);
  pending ? pending(error) : fail(error);
}

void TlsStream::want_input(bool wanted) {
  if (phase_ == Phase::open) {
    inner_->set_reading(wanted);
  }
}

Error TlsStream::failure() const {
  const int reason = ERR_GET_REASON(ERR_peek_error());
  const std::string cause = openssl::take_error();
  if (const long fault = SSL_get_verify_result(ssl_.get()); fault != X509_V_OK) {
    return {ErrorCode::foreign, "its certificate " + openssl::describe_fault(fault)};
  }
  // In TLS 1.3 a caller hears of these only after its own handshake has ended.
  if (const std::string_view objection = objection_named(reason); !objection.empty()) {
    return {ErrorCode::foreign, std::string(objection)};
  }
  return {ErrorCode::io, "TLS failed: " + cause};
}

}  // namespace fawn::actors
