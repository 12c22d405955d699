#pragma once

#include <memory>

#include "actors/protocols/memcached/context.hpp"

namespace fawn::actors::memcached {

/// The text protocol, with the meta commands.
std::unique_ptr<Codec> make_text_codec(Context& context, Login& login);

}  // namespace fawn::actors::memcached
