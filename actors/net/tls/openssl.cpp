#include "actors/net/tls/openssl.hpp"

#include <arpa/inet.h>

#include <cstring>

namespace fawn::actors::openssl {

std::string take_error() {
  const unsigned long code = ERR_get_error();
  ERR_clear_error();
  const char* reason =
      ERR_SYSTEM_ERROR(code) ? std::strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
  return reason != nullptr ? reason : "an unknown error in OpenSSL";
}

int no_passphrase(char* /*buffer*/, int /*bytes*/, int /*writing*/, void* /*context*/) {
  return -1;
}

std::string describe_fault(long verification) {
  switch (verification) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return "has expired";
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return "is not valid yet; compare the clocks";
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
      return "is for another host name or address";
    case X509_V_ERR_INVALID_PURPOSE:
      return "lacks a purpose: a caller needs clientAuth, and a listener serverAuth";
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
      return "was signed by another CA than the one in ca.crt";
    default:
      return std::string("cannot be used: ") + X509_verify_cert_error_string(verification);
  }
}

std::string_view unit_of(Credential credential) {
  return credential == Credential::node    ? "fawn-node"
         : credential == Credential::admin ? "fawn-admin"
                                           : "fawn-client";
}

Credential credential_of(const X509* certificate) {
  if (certificate == nullptr) {
    return Credential::none;
  }
  const X509_NAME* subject = X509_get_subject_name(certificate);
  for (int i = -1; (i = X509_NAME_get_index_by_NID(subject, NID_organizationalUnitName, i)) >= 0;) {
    const ASN1_STRING* text = X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, i));
    const std::string_view unit(reinterpret_cast<const char*>(ASN1_STRING_get0_data(text)),
                                ASN1_STRING_length(text));
    for (const Credential credential : {Credential::node, Credential::admin}) {
      if (unit == unit_of(credential)) {
        return credential;
      }
    }
  }
  return Credential::client;
}

std::string certified_name(const std::string& host) {
  return host.substr(0, host.find('%'));
}

bool is_ip_address(const std::string& name) {
  in6_addr parsed{};
  return inet_pton(AF_INET, name.c_str(), &parsed) == 1 ||
         inet_pton(AF_INET6, name.c_str(), &parsed) == 1;
}

}  // namespace fawn::actors::openssl
