#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "actors/net/tls/openssl.hpp"

namespace fawn::tools {

/// A certificate and its private key, in PEM form.
struct KeyPair {
  std::string certificate;
  std::string key;
};

struct CertificateHolder {
  actors::Credential credential = actors::Credential::client;
  /// The first is what it is called. For a node, all are hosts at which it is reached.
  std::vector<std::string> names;
};

/// Signs certificates. Keys are ECDSA on P-256, which every TLS library takes.
class Authority {
public:
  static Result<KeyPair> found();
  static Result<Authority> open(const KeyPair& pair);

  Result<KeyPair> issue(const CertificateHolder& holder, std::chrono::seconds lifetime) const;

private:
  actors::openssl::Owned<X509> certificate_;
  actors::openssl::Owned<EVP_PKEY> key_;
};

}  // namespace fawn::tools
