#include "actors/node/seeker.hpp"

#include <algorithm>

#include "actors/wire/cluster.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t managers_known_max = 16;
constexpr std::size_t acquaintances_max = 8;

}  // namespace

void Seeker::start(std::vector<NodeId> neighbours) {
  neighbours_ = std::move(neighbours);
  for (const Peer& manager : directory_.state.managers) {
    node_.router.learn(manager.id, manager.address);
  }
  set_managers(directory_.state.managers);
}

void Seeker::set_managers(std::vector<Peer> managers) {
  for (const NodeId neighbour : neighbours_) {
    if (std::ranges::count(managers, neighbour, &Peer::id) == 0) {
      managers.push_back({neighbour, own_address()});
    }
  }
  node_.managers = std::move(managers);
}

void Seeker::add_manager(const Peer& manager) {
  if (std::ranges::count(node_.managers, manager.id, &Peer::id) == 0 &&
      node_.managers.size() < managers_known_max) {
    node_.managers.push_back(manager);
  }
}

void Seeker::seek() {
  first_sought_ = first_sought_.value_or(node_.now());
  std::set<Address> addresses = std::exchange(leads_, {});
  addresses.insert(seeds_.begin(), seeds_.end());
  for (const Peer& manager : node_.managers) {
    addresses.insert(manager.address);
  }
  if (const std::vector<Peer>& peers = directory_.state.acquaintances; !peers.empty()) {
    addresses.insert(peers[node_.random_id() % peers.size()].address);
  }
  addresses.erase(own_address());
  const Packet packet = make_packet([](auto out) { out.setSeek(); });
  for (const Address& address : addresses) {
    node_.router.send(node_.id, address, packet);
  }
}

void Seeker::answer_seek(NodeId from) const {
  std::vector<Peer> managers = node_.managers;
  for (Peer& manager : managers) {
    manager.address = node_.router.address_of(manager.id).value_or(manager.address);
  }
  PacketBuilder builder;
  auto directory = builder.message().initDirectory();
  directory.setCluster(raw(directory_.state.cluster));
  directory.setRelease(directory_.state.release);
  directory.setRounds(std::max(directory_.state.rounds, newcomer_rounds_));
  encode_all(managers, directory.initManagers(managers.size()));
  node_.send(from, builder.finish());
}

void Seeker::on_directory(const std::vector<Peer>& managers) {
  for (const Peer& manager : managers) {
    // Hearsay may be older than what we have, so ask at the address instead of believing it.
    const auto known = node_.router.address_of(manager.id);
    if (!known) {
      node_.router.learn(manager.id, manager.address);
    } else if (known != manager.address) {
      leads_.insert(manager.address);
    }
    add_manager(manager);
  }
  if (invitation_) {
    invitation_->answered = true;
  }
}

void Seeker::on_view(const View& view) {
  for (const auto* peers : {&view.peers, &view.managers}) {
    for (const Peer& peer : *peers) {
      node_.router.learn(peer.id, peer.address);
    }
  }
  set_managers(view.managers);
  // A node that is out of its chains has few peers, so witnesses and old ones make up the number.
  NodeState& state = directory_.state;
  std::vector<Peer> known;
  for (const auto* peers : {&view.peers, &view.witnesses, &std::as_const(state.acquaintances)}) {
    for (const Peer& peer : *peers) {
      if (known.size() < acquaintances_max && std::ranges::count(known, peer.id, &Peer::id) == 0) {
        known.push_back(peer);
      }
    }
  }
  std::ranges::sort(known, {}, &Peer::id);
  const std::vector<Peer>& managers = view.managers.empty() ? state.managers : view.managers;
  const unsigned rounds = rounds_for(view.backends, view.settings);
  newcomer_rounds_ = rounds_for(view.backends + 1, view.settings);
  if (state.managers != managers || state.acquaintances != known ||
      state.address != own_address() || state.release != view.release || state.rounds != rounds) {
    state.release = view.release;
    state.rounds = rounds;
    state.address = own_address();
    state.managers = managers;
    state.acquaintances = std::move(known);
    directory_.save([](const Result<>& /*only a hint for the next start*/) {});
  }
}

bool Seeker::on_refused(const Address& address, const Error& refusal, bool has_had_view) {
  if (invitation_ && std::erase(seeds_, address) != 0) {
    settle_invitation(refusal);
    return false;
  }
  if (!refusers_.insert(address).second) {
    return false;
  }
  const auto& seeds = node_.options.join;
  const bool by_all = !seeds.empty() && std::ranges::all_of(seeds, [&](const Address& seed) {
    return refusers_.contains(seed) || seed == own_address();
  });
  // A cluster of one process may be serving before its seeds have answered. Later on, a seed's
  // address may simply have passed to another cluster.
  if (by_all && (!has_had_view || node_.now() - Router::greeting_timeout <= first_sought_)) {
    return true;
  }
  node_.warn(refusal.message);
  return false;
}

bool Seeker::on_invitation(NodeId client, schema::Request::Reader request) {
  settle_invitation(Error{ErrorCode::unavailable, "another invitation has come"});
  invitation_ = {client, request.getId(), node_.now() + node_.options.request_timeout * 4 / 5};
  seeds_ = decode_all<Address>(request.getInvite().getSeeds());
  if (directory_.state.cluster == ClusterId::none) {
    directory_.state.replaces = NodeId{request.getInvite().getReplaces()};
  }
  return std::ranges::count(seeds_, own_address()) != 0;
}

void Seeker::settle_invitation(const Result<>& result) {
  if (const auto invitation = std::exchange(invitation_, std::nullopt)) {
    node_.send(invitation->client, response_packet(invitation->id, result));
  }
}

void Seeker::review_invitation(bool placed) {
  if (invitation_ && invitation_->answered && placed) {
    settle_invitation({});
  } else if (invitation_ && node_.now() >= invitation_->deadline) {
    settle_invitation(Error{ErrorCode::unavailable,
                            node_.name + " cannot reach the managers yet, and keeps trying"});
  }
}

}  // namespace fawn::actors
