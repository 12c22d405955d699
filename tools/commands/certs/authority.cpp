#include "tools/commands/certs/authority.hpp"

#include <fmt/core.h>
#include <openssl/pem.h>

#include "tools/cli/text.hpp"

namespace fawn::tools {
namespace {

namespace openssl = actors::openssl;
using actors::Credential;
using openssl::Owned;

constexpr std::chrono::days authority_lifetime{20 * 365};
/// So that a host whose clock is behind takes a new certificate.
constexpr std::chrono::seconds backdating = std::chrono::hours(1);
constexpr int serial_bits = 127;
constexpr std::size_t common_name_bytes_max = 64;

struct CertificateForm {
  std::string unit;
  std::string name;
  std::chrono::seconds lifetime;
  std::vector<std::pair<int, std::string>> extensions;
};

bool add_to_subject(X509* certificate, int field, const std::string& text) {
  return X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate), field, MBSTRING_UTF8,
                                    reinterpret_cast<const unsigned char*>(text.c_str()), -1, -1,
                                    0) == 1;
}

bool add_extensions(X509* certificate, X509* issuer, const CertificateForm& form) {
  X509V3_CTX context{};
  X509V3_set_ctx(&context, issuer, certificate, nullptr, nullptr, 0);
  auto extensions = form.extensions;
  extensions.emplace_back(NID_subject_key_identifier, "hash");
  extensions.emplace_back(NID_authority_key_identifier, "keyid:always");
  for (const auto& [kind, value] : extensions) {
    const Owned<X509_EXTENSION> made(X509V3_EXT_conf_nid(nullptr, &context, kind, value.c_str()));
    if (!made || X509_add_ext(certificate, made.get(), -1) != 1) {
      return false;
    }
  }
  return true;
}

bool fill_in(X509* certificate, EVP_PKEY* key, const CertificateForm& form) {
  const Owned<BIGNUM> serial(BN_new());
  return X509_set_version(certificate, X509_VERSION_3) == 1 &&
         BN_rand(serial.get(), serial_bits, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) == 1 &&
         BN_to_ASN1_INTEGER(serial.get(), X509_get_serialNumber(certificate)) != nullptr &&
         X509_gmtime_adj(X509_getm_notBefore(certificate), -backdating.count()) != nullptr &&
         X509_gmtime_adj(X509_getm_notAfter(certificate), form.lifetime.count()) != nullptr &&
         add_to_subject(certificate, NID_organizationalUnitName, form.unit) &&
         add_to_subject(certificate, NID_commonName, form.name.substr(0, common_name_bytes_max)) &&
         X509_set_pubkey(certificate, key) == 1;
}

std::string pem_text(BIO* memory) {
  char* bytes = nullptr;
  const long size = BIO_get_mem_data(memory, &bytes);
  return {bytes, static_cast<std::size_t>(size)};
}

/// With no issuer, the certificate signs itself.
Result<KeyPair> make_key_pair(const CertificateForm& form, X509* issuer, EVP_PKEY* issuer_key) {
  const Owned<EVP_PKEY> key(EVP_EC_gen("P-256"));
  const Owned<X509> certificate(X509_new());
  const Owned<BIO> certificate_text(BIO_new(BIO_s_mem()));
  const Owned<BIO> key_text(BIO_new(BIO_s_mem()));
  X509* signer = issuer != nullptr ? issuer : certificate.get();
  const bool made =
      key && certificate && fill_in(certificate.get(), key.get(), form) &&
      X509_set_issuer_name(certificate.get(), X509_get_subject_name(signer)) == 1 &&
      add_extensions(certificate.get(), signer, form) &&
      X509_sign(certificate.get(), issuer != nullptr ? issuer_key : key.get(), EVP_sha256()) > 0 &&
      PEM_write_bio_X509(certificate_text.get(), certificate.get()) == 1 &&
      PEM_write_bio_PrivateKey(key_text.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) ==
          1;
  if (!made) {
    return Error{ErrorCode::io, fmt::format("cannot make a certificate for {}: {}", form.name,
                                            openssl::take_error())};
  }
  return KeyPair{pem_text(certificate_text.get()), pem_text(key_text.get())};
}

/// Loopback is always among them, for commands that are run on the node's own host.
std::string alternative_names(const std::vector<std::string>& hosts) {
  std::string names;
  for (const std::string& host : hosts) {
    if (host != "localhost" && host != "127.0.0.1" && host != "::1") {
      names += fmt::format("{}:{},", openssl::is_ip_address(host) ? "IP" : "DNS", host);
    }
  }
  return names + "DNS:localhost,IP:127.0.0.1,IP:::1";
}

Owned<BIO> reader_of(const std::string& text) {
  return Owned<BIO>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

}  // namespace

Result<KeyPair> Authority::found() {
  return make_key_pair({"fawn-ca",
                        "Fawn cluster CA",
                        authority_lifetime,
                        {{NID_basic_constraints, "critical,CA:TRUE,pathlen:0"},
                         {NID_key_usage, "critical,keyCertSign,cRLSign"}}},
                       nullptr, nullptr);
}

Result<Authority> Authority::open(const KeyPair& pair) {
  Authority authority;
  authority.certificate_.reset(PEM_read_bio_X509(reader_of(pair.certificate).get(), nullptr,
                                                 openssl::no_passphrase, nullptr));
  authority.key_.reset(
      PEM_read_bio_PrivateKey(reader_of(pair.key).get(), nullptr, openssl::no_passphrase, nullptr));
  X509* certificate = authority.certificate_.get();
  if (certificate == nullptr || X509_check_ca(certificate) == 0) {
    return invalid("ca.crt is not a CA's certificate in PEM form");
  }
  if (!authority.key_ || X509_check_private_key(certificate, authority.key_.get()) != 1) {
    return invalid("ca.key is not the key of ca.crt, in PEM form and with no passphrase");
  }
  if (X509_cmp_current_time(X509_get0_notAfter(certificate)) <= 0) {
    return invalid("ca.crt has expired");
  }
  return authority;
}

Result<KeyPair> Authority::issue(const CertificateHolder& holder,
                                 std::chrono::seconds lifetime) const {
  const bool node = holder.credential == Credential::node;
  CertificateForm form{std::string(openssl::unit_of(holder.credential)),
                       holder.names.front(),
                       lifetime,
                       {{NID_basic_constraints, "critical,CA:FALSE"},
                        {NID_key_usage, "critical,digitalSignature"},
                        {NID_ext_key_usage, node ? "serverAuth,clientAuth" : "clientAuth"}}};
  if (node) {
    form.extensions.emplace_back(NID_subject_alt_name, alternative_names(holder.names));
  }
  return make_key_pair(form, certificate_.get(), key_.get());
}

}  // namespace fawn::tools
