#include "actors/net/tls_context.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>

#include "actors/net/openssl.hpp"
#include "store/check.hpp"
#include "store/io/file_error.hpp"

namespace fawn::actors {
namespace {

/// What a stranger can make a handshake hold.
constexpr long certificate_chain_bytes_max = 32 << 10;

Error unusable_file(const std::string& path, std::string_view expected) {
  const std::string cause = openssl::take_error();
  if (::access(path.c_str(), R_OK) != 0) {
    return {ErrorCode::invalid_argument, store::file_error("read", path, errno).message};
  }
  return {ErrorCode::invalid_argument, fmt::format("{} is not {} ({})", path, expected, cause)};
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
}

TlsContext::~TlsContext() {
  SSL_CTX_free(context_);
}

Result<std::shared_ptr<const TlsContext>> TlsContext::load(std::string_view directory) {
  const std::shared_ptr<TlsContext> context(new TlsContext(directory));
  if (const auto read = context->read_files(); !read) {
    return read.error();
  }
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
  return verify_own();
}

Result<> TlsContext::verify_own() const {
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(context_, &chain);
  const openssl::Owned<X509_STORE_CTX> check(X509_STORE_CTX_new());
  if (X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context_),
                          SSL_CTX_get0_certificate(context_), chain) == 1 &&
      X509_verify_cert(check.get()) == 1) {
    return {};
  }
  ERR_clear_error();
  const bool own = X509_STORE_CTX_get_error_depth(check.get()) == 0;
  return Error{ErrorCode::invalid_argument,
               fmt::format("{}{} {}", own ? "" : "the issuer of ", path_of(certificate_file),
                           openssl::describe_fault(X509_STORE_CTX_get_error(check.get())))};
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
  return {};
}

std::chrono::seconds TlsContext::time_left() const {
  int days = 0;
  int seconds = 0;
  ASN1_TIME_diff(&days, &seconds, nullptr, X509_get0_notAfter(SSL_CTX_get0_certificate(context_)));
  return std::chrono::days(days) + std::chrono::seconds(seconds);
}

}  // namespace fawn::actors
