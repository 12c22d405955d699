#pragma once

#include <string_view>

#include "actors/protocols/memcached/line.hpp"

namespace fawn::actors::memcached {

/// Decodes a text command of a client that has yet to authenticate. It does so with a `set` of any
/// key, whose value is a user name, a space and the password.
Decoded decode_login(std::string_view input, Login& login, Context& context, Pipeline& pipeline);

}  // namespace fawn::actors::memcached
