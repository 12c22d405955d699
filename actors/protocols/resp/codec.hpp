#pragma once

#include <memory>

#include "actors/protocols/resp/context.hpp"

namespace fawn::actors::resp {

/// Redis's protocol, in versions 2 and 3.
std::unique_ptr<Codec> make_codec(Context& context, Login& login);

}  // namespace fawn::actors::resp
