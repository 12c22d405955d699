#include "actors/heartbeat/failure_detector.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

/// A peer answers only between two copies of a value, and may have several to make in a row. That
/// adds a second for the largest values, and nothing for those of the default size.
unsigned misses_allowed(const NodeContext& node) {
  const Milliseconds copying(node.options.value_bytes_max >> 16);
  return node.settings.heartbeat_misses + copying / node.settings.heartbeat;
}

}  // namespace

FailureDetector::FailureDetector(const NodeContext& node, schema::Ping kind,
                                 std::function<void(NodeId)> on_silent)
    : node_(node), on_silent_(std::move(on_silent)), kind_(kind) {}

void FailureDetector::watch_only(const std::vector<NodeId>& peers) {
  std::map<NodeId, Watched> kept;
  for (const NodeId peer : peers) {
    const auto known = peers_.find(peer);
    (kept[peer] = known != peers_.end() ? known->second : Watched{}).always = true;
  }
  std::erase_if(peers_, [](const auto& peer) { return peer.second.always; });
  kept.merge(peers_);
  peers_ = std::move(kept);
}

void FailureDetector::doubt(NodeId peer) {
  if (peer == node_.id) {
    return;
  }
  const auto [place, fresh] = peers_.try_emplace(peer);
  place->second.ticks_since_doubt = 0;
  if (fresh) {
    node_.send(peer, ping_packet(schema::Ping::TEST));
  }
}

void FailureDetector::on_pong(NodeId peer) {
  if (const auto known = peers_.find(peer); known != peers_.end()) {
    if (known->second.always) {
      known->second = {.always = true};
    } else {
      peers_.erase(known);
    }
  }
}

void FailureDetector::on_absent(NodeId peer) {
  const auto known = peers_.find(peer);
  if (known != peers_.end() && !std::exchange(known->second.absent, true)) {
    on_silent_(peer);
  }
}

void FailureDetector::on_tick() {
  const unsigned misses = misses_allowed(node_);
  std::erase_if(peers_, [&](const auto& peer) {
    return !peer.second.always && peer.second.ticks_since_doubt > misses + 1;
  });
  std::vector<NodeId> silent;
  for (auto& [peer, watched] : peers_) {
    if (watched.absent || watched.missed >= misses) {
      silent.push_back(peer);
    }
    if (watched.missed != 0 && watched.missed % misses == 0) {
      node_.router.reconnect(peer);
    }
    ++watched.missed;
    ++watched.ticks_since_doubt;
    node_.send(peer, ping_packet(watched.always ? kind_ : schema::Ping::TEST));
  }
  std::ranges::for_each(silent, on_silent_);
}

}  // namespace fawn::actors
