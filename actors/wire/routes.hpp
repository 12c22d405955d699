#pragma once

#include "actors/client/routes.hpp"
#include "actors/net/packet.hpp"

namespace fawn::actors {

void encode(const Routes& routes, schema::Routes::Builder out);
Routes decode(schema::Routes::Reader in);

}  // namespace fawn::actors
