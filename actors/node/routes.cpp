#include "actors/wire/routes.hpp"

#include "actors/node/node.hpp"
#include "actors/wire/cluster.hpp"

namespace fawn::actors {

/// From the node's own view, so that clients find their way while the managers have no majority.
void Node::send_routes(NodeId client, schema::Request::Reader request) {
  if (!service_ || removed()) {
    const Error error{ErrorCode::unavailable,
                      context_.name + (service_ ? " is in no cluster" : " is not a front-end")};
    return context_.send(client, response_packet(request.getId(), error));
  }
  Routes routes{view_ ? view_->epoch : Epoch::none, context_.options.value_bytes_max};
  if (routes.epoch > Epoch{request.getRoutes()}) {
    for (const Wedge& wedge : view_->wedges) {
      routes.stretches.push_back({wedge.last, context_.router.address_of(wedge.owner)});
    }
  }
  PacketBuilder builder;
  auto response = builder.message().initResponse();
  response.setId(request.getId());
  encode(routes, response.initRoutes());
  context_.send(client, builder.finish());
}

}  // namespace fawn::actors
