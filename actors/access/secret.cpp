#include "actors/access/secret.hpp"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>

#include "store/check.hpp"

namespace fawn::actors {

/// Digests are compared, because they are equally long whatever was offered.
bool secrets_equal(std::string_view offered, std::string_view secret) {
  const auto digest_of = [](std::string_view text) {
    std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
    const auto* bytes = reinterpret_cast<const unsigned char*>(text.data());
    const bool hashed = SHA256(bytes, text.size(), digest.data()) != nullptr;
    FAWN_CHECK(hashed);
    return digest;
  };
  return CRYPTO_memcmp(digest_of(offered).data(), digest_of(secret).data(), SHA256_DIGEST_LENGTH) ==
         0;
}

}  // namespace fawn::actors
