#include "actors/wire/fill.hpp"

namespace fawn::actors {

Packet fill_request_packet(std::uint64_t id, Position position) {
  PacketBuilder builder;
  auto request = builder.message().initFillRequest();
  request.setId(id);
  request.setPosition(position);
  return builder.finish();
}

Packet filled_packet(std::uint64_t id, const Fill& fill) {
  PacketBuilder builder;
  auto filled = builder.message().initFilled();
  filled.setId(id);
  auto out = filled.initFill();
  out.setLiveBytes(fill.live_bytes);
  out.setCapacityBytes(fill.capacity_bytes);
  out.setKeys(fill.keys);
  out.setKeptShare(fill.kept_share);
  out.setServedShare(fill.served_share);
  return builder.finish();
}

Fill decode(schema::Fill::Reader in) {
  return {in.getLiveBytes(), in.getCapacityBytes(), in.getKeys(), in.getKeptShare(),
          in.getServedShare()};
}

Packet candidates_request_packet(std::uint64_t id, Arc arc, std::uint32_t keys_max) {
  PacketBuilder builder;
  auto request = builder.message().initCandidatesRequest();
  request.setId(id);
  encode(arc, request.initArc());
  request.setKeysMax(keys_max);
  return builder.finish();
}

Packet candidates_packet(std::uint64_t id, const std::optional<Candidates>& candidates) {
  constexpr std::size_t usual_candidate_bytes = 64;
  PacketBuilder builder(candidates ? usual_candidate_bytes * candidates->keys.size() : 0);
  auto out = builder.message().initCandidates();
  out.setId(id);
  out.setFailed(!candidates);
  if (candidates) {
    out.setLast(candidates->last);
    auto keys = out.initKeys(candidates->keys.size());
    for (capnp::uint i = 0; i < keys.size(); ++i) {
      const Candidate& candidate = candidates->keys[i];
      keys[i].setKey(data_of(candidate.key));
      keys[i].setValueBytes(candidate.value_bytes);
      keys[i].setExpired(candidate.expired);
    }
  }
  return builder.finish();
}

std::optional<Candidates> decode(schema::Candidates::Reader in) {
  if (in.getFailed()) {
    return std::nullopt;
  }
  Candidates candidates{in.getLast()};
  candidates.keys.reserve(in.getKeys().size());
  for (const auto key : in.getKeys()) {
    candidates.keys.push_back(
        {std::string(view_of(key.getKey())), key.getValueBytes(), key.getExpired()});
  }
  return candidates;
}

}  // namespace fawn::actors
