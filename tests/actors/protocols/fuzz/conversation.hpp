#pragma once

#include <string_view>

namespace fawn::actors {

enum class Port { memcached, resp };

/// Sends `opening` and then `input` to a server, whole and cut into pieces. The replies must be the
/// same, the connection must close with nothing left behind, and without the password nothing may
/// be read or written. The first byte of `input` picks the cuts, and whether there is a password.
void check_conversation(Port port, std::string_view opening, std::string_view input);

}  // namespace fawn::actors
