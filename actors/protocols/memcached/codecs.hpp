#pragma once

#include <memory>

#include "actors/protocols/memcached/context.hpp"

namespace fawn::actors::memcached {

/// The text protocol, with the meta commands.
std::unique_ptr<Codec> make_text_codec(Context& context, Login& login);

/// The first byte of every binary request.
inline constexpr char binary_magic = '\x80';

std::unique_ptr<Codec> make_binary_codec(Context& context, Login& login);

}  // namespace fawn::actors::memcached
