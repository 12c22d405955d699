#include "actors/node/manager_calls.hpp"

#include "actors/wire/cluster.hpp"

namespace fawn::actors {

void ManagerCalls::call(schema::Request::Reader request, store::Duration timeout, Done done) {
  if (pending_.size() >= node_.limits.calls) {
    const Error busy{ErrorCode::unavailable, "too many requests are waiting for the managers"};
    return done(response_packet(0, busy).message().getResponse());
  }
  const std::uint64_t id = node_.random_id();
  PacketBuilder builder;
  builder.message().setRequest(request);
  builder.message().getRequest().setId(id);
  const Packet packet = builder.finish();
  pending_[id] = {packet, node_.now() + timeout, std::move(done)};
  node_.send_to_managers(packet);
}

void ManagerCalls::survey(store::Duration timeout, store::Callback<Survey> done) {
  const Packet packet = make_packet([](auto out) { out.initRequest().setSurvey(0); });
  call(packet.message().getRequest(), timeout, [done = std::move(done)](auto in) {
    in.isSurvey() ? done(decode_all<NodeReport>(in.getSurvey())) : done(decode(in.getFailure()));
  });
}

void ManagerCalls::fetch_map(store::Duration timeout, store::Callback<ClusterMap> done) {
  const Packet packet = make_packet([](auto out) { out.initRequest().setMap(); });
  call(packet.message().getRequest(), timeout, [done = std::move(done)](auto in) {
    in.isMap() ? done(decode(in.getMap())) : done(decode(in.getFailure()));
  });
}

void ManagerCalls::on_response(schema::Response::Reader response) {
  if (auto pending = pending_.extract(response.getId())) {
    pending.mapped().done(response);
  }
}

void ManagerCalls::on_tick() {
  std::vector<Packet> timeouts;
  for (auto& [id, pending] : pending_) {
    if (node_.now() >= pending.deadline) {
      const bool changes = pending.packet.message().getRequest().isCommand();
      timeouts.push_back(
          response_packet(id, changes ? Error{ErrorCode::unknown_outcome,
                                              "outcome unknown: the managers have not confirmed "
                                              "the change; is a majority of them up?"}
                                      : Error{ErrorCode::unavailable,
                                              "no manager answers; is a majority of them up?"}));
    } else if (!std::exchange(pending.fresh, false)) {
      node_.send_to_managers(pending.packet);
    }
  }
  for (const Packet& timeout : timeouts) {
    on_response(timeout.message().getResponse());
  }
}

}  // namespace fawn::actors
