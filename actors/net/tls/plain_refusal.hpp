#pragma once

#include <string>
#include <string_view>

namespace fawn::actors {

/// Tells a client that came to a TLS port without TLS so, in the protocol that its first bytes
/// suggest.
std::string plain_refusal(std::string_view first_bytes);

}  // namespace fawn::actors
