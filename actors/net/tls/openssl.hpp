#pragma once

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <memory>
#include <string>
#include <string_view>

#include "actors/net/network.hpp"

/// For the few files that call OpenSSL.
namespace fawn::actors::openssl {

struct Free {
  void operator()(BIGNUM* value) const { BN_free(value); }
  void operator()(BIO* value) const { BIO_free(value); }
  void operator()(EVP_PKEY* value) const { EVP_PKEY_free(value); }
  void operator()(SSL* value) const { SSL_free(value); }
  void operator()(X509* value) const { X509_free(value); }
  void operator()(X509_EXTENSION* value) const { X509_EXTENSION_free(value); }
  void operator()(X509_STORE_CTX* value) const { X509_STORE_CTX_free(value); }
};

template <class Type>
using Owned = std::unique_ptr<Type, Free>;

/// The first cause in this thread's queue of errors, which it empties.
std::string take_error();
/// For PEM readers, which would otherwise ask on the terminal.
int no_passphrase(char* buffer, int bytes, int writing, void* context);

/// What follows "the certificate" for an X509_V_ERR value.
std::string describe_fault(long verification);

/// The organizational unit that marks a certificate as holding `credential`.
std::string_view unit_of(Credential credential);
Credential credential_of(const X509* certificate);

/// Without the zone of an IPv6 address, which no certificate has.
std::string certified_name(const std::string& host);
bool is_ip_address(const std::string& name);

}  // namespace fawn::actors::openssl
