#pragma once

#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <set>

#include "actors/net/channel.hpp"
#include "actors/net/gate.hpp"
#include "actors/observer.hpp"
#include "actors/ring/striping.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// Carries packets between nodes: by reference within a host, and as frames between hosts. Control,
/// data and bulk traffic have a connection each. Packets of one lane arrive in order, or not at
/// all.
///
/// Each shard has a router. Home's has the control connections, and decides where each peer is.
class Router {
public:
  class Endpoint {
  public:
    virtual ~Endpoint() = default;
    /// May be called from inside send().
    virtual void deliver(const Envelope& envelope) = 0;
    /// Nothing listens at the peer's address, or another node does.
    virtual void on_absent(NodeId peer) = 0;
  };

  /// What an accepted connection may ask for.
  enum class Access { everything, data_only };

  struct Options {
    Address address;  ///< Where others reach this host.
    std::uint64_t boot = 0;
    std::size_t link_bytes_max = 0;
    bool certificates = false;  ///< Whether the network that it is given is one with TLS.
    std::string password;
    std::size_t clients_max = 65536;   ///< Of data clients, and as many administrators.
    std::size_t strangers_max = 4096;  ///< Connections that have not been let in.
    std::size_t client_links_bytes_max = SIZE_MAX;  ///< In the buffers of all clients.
    /// The data clients of all shards.
    std::shared_ptr<std::atomic<std::size_t>> clients =
        std::make_shared<std::atomic<std::size_t>>(0);
    unsigned shard = 0;
    unsigned shards = 1;
    /// Calls a function with another shard's router. With `bytes`, it may drop the call instead.
    std::function<void(unsigned shard, std::size_t bytes, std::function<void(Router&)>)>
        tell_sibling;
  };

  Router(store::Executor& executor, Network& network, Observer& observer, Options options);
  ~Router();

  /// The first to be attached also takes the frames that name no node.
  void attach(NodeId id, Endpoint& endpoint);
  void accept(std::unique_ptr<Stream> stream, std::string_view received, Access access);
  /// From now on, hosts of other clusters are refused.
  void set_cluster(ClusterId cluster);
  /// Whether every peer takes connections from shards. Until then their packets go through home.
  void set_direct(bool is_direct) { is_direct_ = is_direct; }
  /// Refuses further calls from clients, and waits a few seconds at most for those that it took.
  void drain_clients(store::Task done);

  void send(NodeId from, NodeId to, const Packet& packet);
  /// To whichever node answers at `address`.
  void send(NodeId from, const Address& address, const Packet& packet);

  /// Asks whether another process at `address` has a place in the cluster under the id of one of
  /// this host's nodes. It does not speak as that node, so no peer's route changes.
  void probe(NodeId node, const Address& address, std::function<void(bool)> done);

  /// Set aside while the node is connected: what it says of itself beats hearsay.
  void learn(NodeId node, const Address& address);
  std::optional<Address> address_of(NodeId node) const;
  bool is_local(NodeId node) const { return endpoints_.contains(node); }
  /// Names this process through restarts and changes of address.
  NodeId first_node() const { return first_id_; }
  /// Drops the connections to a silent peer. After a partition new ones are quicker than TCP's
  /// backed-off retransmissions.
  void reconnect(NodeId peer);

  /// Hears why a host that we called turned us away.
  std::function<void(const Address&, const Error&)> on_refused;
  /// Hears of a cluster's host that looks for one of its nodes here, before any is attached.
  std::function<void(const Address&)> on_sought;

  /// A call is answered, refused or dropped within this.
  static constexpr std::chrono::seconds greeting_timeout{2};

private:
  using Lane = schema::Hello::Lane;
  static constexpr std::size_t lanes = 3;
  static constexpr std::uint64_t link_number_step = shards_max;

  struct Link {
    std::uint64_t number = 0;
    store::Instant opened;
    std::unique_ptr<Channel> channel;
    Lane lane = Lane::CONTROL;
    Gate::Door door = Gate::Door::dialled;
    Gate::Rights rights = Gate::Rights::data;  ///< Once it is greeted.
    std::optional<Address> dialled;
    std::optional<Address> advertised;
    std::uint64_t boot = 0;
    ClusterId cluster{};
    bool greeted = false;
    bool refused = false;
    store::Instant last_clear;             ///< When a control packet last found little queued.
    std::size_t largest_queued_bytes = 0;  ///< Of a packet, since the link was last idle.
    std::uint64_t given_bytes = 0;         ///< Of all the packets that it has taken.
    std::uint64_t raft_end = 0;            ///< Where the last one for Raft ends among those.
    std::size_t charged_bytes = 0;         ///< What a client's held when that last grew.
    std::set<NodeId> peers;                ///< Those whose route may lead here.
  };

  struct Route {
    std::optional<Address> address;
    std::array<Link*, lanes> links{};
    std::optional<Address> hearsay;  ///< Takes over when the control connection is lost.
    std::uint64_t boot = 0;  ///< Of the process that last spoke on the control lane, and when.
    store::Instant heard;
    std::optional<Address> announced;  ///< What home has last told the other shards.
    std::uint64_t announced_boot = 0;
  };

  struct Probe {
    NodeId node{};
    std::uint64_t link = 0;
    std::function<void(bool)> done;
  };

  // router.cpp: routes, and the links that they lead to.
  void send_on_own_link(NodeId from, NodeId to, const Packet& packet);
  bool is_backed_up(Link& link);
  Link& add_link(std::unique_ptr<Stream> stream, Lane lane);
  Link& dial(const Address& address, Lane lane);
  void close(Link& link);
  void transmit(Link& link, const Frame& frame);
  void on_frame(Link& link, Frame& frame);
  void on_broken(Link& link, const Error& error);
  void on_closed(Link& link, const Error& error);
  /// False if the sender must not be heard.
  bool note_sender(Link& link, NodeId sender);
  void report_absent(NodeId peer);

  // siblings.cpp: the routers of the other shards.
  void tell(unsigned shard, std::size_t bytes, std::function<void(Router&)> word) const;
  void tell_others(const std::function<void(Router&)>& word) const;
  void send_through(unsigned shard, NodeId from, NodeId to, const Packet& packet);
  unsigned shard_of_stranger(NodeId id) const;
  /// At home: tells the others of a route that has changed.
  void announce(NodeId node, Route& route);
  void take_word_of_home(NodeId node, const Address& address, std::uint64_t boot);
  /// Elsewhere: a late packet may have an old address, so only home may change one.
  bool is_at_known_address(NodeId sender, Route& route, const Address& address);
  void on_absent_at(NodeId peer, const Address& address);

  // rivals.cpp: two processes under one id.
  bool is_challenger(Link& link, Route& route, NodeId sender);
  void finish_probes(std::uint64_t link, std::optional<NodeId> node, bool found);

  // admission.cpp: letting in, and parting.
  void greet(Link& link);
  void on_hello(Link& link, schema::Message::Reader message);
  Result<Gate::Rights> admit(const Link& link, schema::Hello::Reader hello);
  bool is_foreign(const Link& link) const;
  void refuse(Link& link, const Error& error);
  void dismiss(Link& link, std::string_view why);
  bool take_calls(Link& link, schema::Calls::Reader calls);
  void note_answers(const Link& link, schema::Message::Reader message);
  void charge(Link& link);
  void shed_clients();
  void discharge(const Link& link);
  void finish_drain();

  store::Executor& executor_;
  Network& network_;
  Observer& observer_;
  Options options_;
  Gate gate_;
  ClusterId cluster_{};
  std::map<NodeId, Endpoint*> endpoints_;
  NodeId first_id_{};
  Endpoint* first_ = nullptr;
  std::map<NodeId, Route> routes_;
  std::map<std::uint64_t, Link> links_;
  std::map<std::pair<Address, Lane>, Link*> dialled_;
  std::map<std::uint64_t, Probe> probes_;
  std::uint64_t probes_made_ = 0;
  std::uint64_t last_link_number_ = options_.shard;
  std::set<std::uint64_t> strangers_;
  std::map<Gate::Rights, std::size_t> admitted_;
  /// To clients, by link and batch.
  std::map<std::pair<std::uint64_t, std::uint64_t>, std::size_t> calls_owed_;
  std::size_t client_links_bytes_ = 0;
  bool is_direct_ = false;
  bool shedding_ = false;
  bool draining_ = false;
  store::Task drained_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
