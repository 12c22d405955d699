#include "actors/net/tls/context.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <ctime>

#include "actors/net/tls/openssl.hpp"
#include "store/check.hpp"
#include "store/fallible.hpp"
#include "store/io/file_error.hpp"

namespace fawn::actors {
namespace {

/// What a stranger can make a handshake hold.
constexpr long certificate_chain_bytes_max = 32 << 10;
constexpr std::size_t expiring_peers_max = 64;
constexpr std::size_t subject_bytes_max = 256;

Error unusable_file(const std::string& path, std::string_view expected) {
  const std::string cause = openssl::take_error();
  if (::access(path.c_str(), R_OK) != 0) {
    return {ErrorCode::invalid_argument, store::file_error("read", path, errno).message};
  }
  return {ErrorCode::invalid_argument, fmt::format("{} is not {} ({})", path, expected, cause)};
}

std::chrono::sys_seconds end_of(const X509* certificate) {
  std::tm end{};
  ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &end);
  return std::chrono::sys_seconds(std::chrono::seconds(::timegm(&end)));
}

std::string subject_of(const X509* certificate) {
  std::array<char, subject_bytes_max> text{};
  X509_NAME_oneline(X509_get_subject_name(certificate), text.data(), text.size());
  return text.data();
}

/// What follows the name of a certificate that OpenSSL finds unfit for one side of a handshake.
std::string describe_unfitness(X509* certificate, bool listening) {
  const char* purpose = listening ? "serverAuth" : "clientAuth";
  const char* need = listening ? "to take connections" : "to connect to a node";
  if ((X509_get_extended_key_usage(certificate) & (listening ? XKU_SSL_SERVER : XKU_SSL_CLIENT)) ==
      0) {
    return fmt::format(
        "lacks {} in its extended key usage, and its holder needs that {}; have it "
        "issued again with {}",
        purpose, need, purpose);
  }
  return fmt::format(
      "has a key usage or a Netscape type that rules out {}, which its holder needs "
      "{}; have it issued again with digitalSignature and no such type",
      purpose, need);
}

}  // namespace

TlsContext::TlsContext(std::string_view directory)
    : directory_(directory), context_(SSL_CTX_new(TLS_method())) {
  FAWN_CHECK(context_ != nullptr);
  SSL_CTX_set_min_proto_version(context_, TLS1_2_VERSION);
  // No session is resumed or renegotiated, so each connection's certificate is checked, and once.
  SSL_CTX_set_options(context_, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context_, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context_, 0);
  SSL_CTX_set_mode(context_, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_max_cert_list(context_, certificate_chain_bytes_max);
  SSL_CTX_set_default_passwd_cb(context_, openssl::no_passphrase);
  // Trust may end at an intermediate. To add its root would let in all else that the root has
  // signed.
  X509_STORE_set_flags(SSL_CTX_get_cert_store(context_), X509_V_FLAG_PARTIAL_CHAIN);
  SSL_CTX_set_cert_verify_callback(context_, verify_peer, this);
}

TlsContext::~TlsContext() {
  SSL_CTX_free(context_);
}

Result<std::shared_ptr<const TlsContext>> TlsContext::load(std::string_view directory) {
  const std::shared_ptr<TlsContext> context(new TlsContext(directory));
  FAWN_RETURN_IF_ERROR(context->read_files());
  context->list_certificates();
  return std::shared_ptr<const TlsContext>(context);
}

Result<> TlsContext::read_files() {
  const std::string authority = path_of(authority_file);
  const std::string certificate = path_of(certificate_file);
  const std::string key = path_of(key_file);
  ERR_clear_error();
  if (SSL_CTX_load_verify_file(context_, authority.c_str()) != 1) {
    return unusable_file(authority, "a certificate in PEM form");
  }
  if (::access(certificate.c_str(), F_OK) != 0 && ::access(key.c_str(), F_OK) != 0) {
    return {};
  }
  if (SSL_CTX_use_certificate_chain_file(context_, certificate.c_str()) != 1) {
    return unusable_file(certificate, "a certificate in PEM form");
  }
  if (SSL_CTX_use_PrivateKey_file(context_, key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context_) != 1) {
    return unusable_file(key, "the key of tls.crt, in PEM form and with no passphrase");
  }
  return verify_own(Use::calling);
}

void TlsContext::list_certificates() {
  const auto add = [this](const X509* certificate, Certificate::Place place) {
    if (certificate != nullptr) {
      certificates_.push_back({subject_of(certificate), end_of(certificate), place});
    }
  };
  add(SSL_CTX_get0_certificate(context_), Certificate::Place::own);
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(context_, &chain);
  for (int i = 0; i < sk_X509_num(chain); ++i) {
    add(sk_X509_value(chain, i), Certificate::Place::chain);
  }
  const auto* trusted = X509_STORE_get0_objects(SSL_CTX_get_cert_store(context_));
  for (int i = 0; i < sk_X509_OBJECT_num(trusted); ++i) {
    add(X509_OBJECT_get0_X509(sk_X509_OBJECT_value(trusted, i)), Certificate::Place::authority);
  }
}

Result<> TlsContext::verify_own(Use use) const {
  const bool listening = use == Use::listening;
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(context_, &chain);
  const openssl::Owned<X509_STORE_CTX> check(X509_STORE_CTX_new());
  if (X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context_),
                          SSL_CTX_get0_certificate(context_), chain) == 1 &&
      X509_STORE_CTX_set_default(check.get(), listening ? "ssl_server" : "ssl_client") == 1 &&
      X509_verify_cert(check.get()) == 1) {
    return {};
  }
  ERR_clear_error();
  const bool own = X509_STORE_CTX_get_error_depth(check.get()) == 0;
  const int fault = X509_STORE_CTX_get_error(check.get());
  return Error{
      ErrorCode::invalid_argument,
      fmt::format("{}{} {}", own ? "" : "the issuer of ", path_of(certificate_file),
                  fault == X509_V_ERR_INVALID_PURPOSE
                      ? describe_unfitness(X509_STORE_CTX_get_current_cert(check.get()), listening)
                      : openssl::describe_fault(fault))};
}

Result<> TlsContext::check_node(const std::string& host) const {
  X509* own = SSL_CTX_get0_certificate(context_);
  if (openssl::credential_of(own) != Credential::node) {
    return Error{
        ErrorCode::invalid_argument,
        fmt::format("{} holds no node's certificate; make one with `fawn certs --nodes {}`",
                    directory_, host)};
  }
  const std::string name = openssl::certified_name(host);
  if ((openssl::is_ip_address(name) ? X509_check_ip_asc(own, name.c_str(), 0)
                                    : X509_check_host(own, name.c_str(), 0, 0, nullptr)) != 1) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("{} does not name {}, where others reach this node; --advertise a "
                             "name that it has, or make another with `fawn certs`",
                             path_of(certificate_file), name)};
  }
  return verify_own(Use::listening);
}

int TlsContext::verify_peer(X509_STORE_CTX* check, void* self) {
  if (X509_verify_cert(check) != 1) {
    return 0;
  }
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  const STACK_OF(X509)* chain = X509_STORE_CTX_get0_chain(check);
  for (int i = 0; i < sk_X509_num(chain); ++i) {
    const X509* shown = sk_X509_value(chain, i);
    if (const auto end = end_of(shown); end - now <= renewal_notice) {
      static_cast<TlsContext*>(self)->note_expiring(
          {subject_of(shown), end, Certificate::Place::peer});
    }
  }
  return 1;
}

void TlsContext::note_expiring(Certificate shown) {
  const bool in_files = std::ranges::any_of(certificates_, [&shown](const Certificate& listed) {
    return listed.subject == shown.subject && listed.end == shown.end;
  });
  const std::lock_guard lock(mutex_);
  if (!in_files && expiring_peers_.size() < expiring_peers_max) {
    expiring_peers_.insert(std::move(shown));
  }
}

std::set<TlsContext::Certificate> TlsContext::take_expiring_peers() const {
  const std::lock_guard lock(mutex_);
  return std::exchange(expiring_peers_, {});
}

}  // namespace fawn::actors
