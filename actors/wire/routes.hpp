#pragma once

#include "actors/net/packet.hpp"
#include "actors/ring/routes.hpp"

namespace fawn::actors {

void encode(const Routes& routes, schema::Routes::Builder out);
Routes decode(schema::Routes::Reader in);

}  // namespace fawn::actors
