#include "actors/node/host.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/manager/decide.hpp"
#include "actors/node/node.hpp"
#include "actors/runtime/countdown.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

constexpr Milliseconds resignation_poll{1};

class RunningHost final : public Host {
public:
  RunningHost(Cores& cores, std::uint64_t seed, HostOptions options)
      : cores_(cores), options_(std::move(options)), random_(seed) {}

  ~RunningHost() override {
    cores_.halt([this](unsigned index) {
      if (parts_[index]) {
        parts_[index]->drop_clients();
      }
      std::for_each(nodes_.rbegin(), nodes_.rend(),
                    [index](Node* node) { node->crews().destroy(index); });
      if (index != 0) {
        parts_[index].reset();
      }
    });
  }

  Result<> start() {
    FAWN_LET_OR_RETURN(listener, listen(options_.listen, Shard::Port::nodes));
    listener_ = std::move(*listener);
    address_ = listener_->address();
    if (options_.nodes.front().roles.frontend) {
      FAWN_RETURN_IF_ERROR(
          listen_at(options_.memcached, Shard::Port::memcached, memcached_address_));
      FAWN_RETURN_IF_ERROR(listen_at(options_.resp, Shard::Port::resp, resp_address_));
    }
    const Router::Options routing = routing_options();
    make_part(0, routing);
    router().on_refused = [this](const Address& address, const Error& error) {
      nodes_.front()->on_refused(address, error);
    };
    router().on_sought = [this](const Address& caller) { sought_by_ = caller; };
    for (const NodeOptions& node : options_.nodes) {
      auto child = std::make_unique<Node>(shards_, options_, node, router(), random_(),
                                          [this] { report_progress(); });
      nodes_.push_back(child.get());
      children_.start(std::move(child));
    }
    shards_.await(
        [this, routing](unsigned index, const store::Task& done) {
          if (index != 0) {
            make_part(index, routing);
          }
          make_crews(index);
          done();
        },
        [this] { stopping_ ? void() : load(0); });
    return {};
  }

  /// Each step needs what the next one ends: clients their front-ends, and a handover the managers.
  void stop(store::Task done) override {
    stopping_ = true;
    client_listeners_.clear();
    const auto stop_nodes = [this, done = std::move(done)] {
      listener_.reset();
      with_each_node(&Node::stop, done);
    };
    const auto resign = [this, stop_nodes] {
      const bool has_resigned = std::ranges::count_if(nodes_, &Node::resign) != 0;
      await_new_leader(has_resigned ? options_.election_timeout : Milliseconds(0), stop_nodes);
    };
    shards_.await(
        [this](unsigned index, store::Task drained) { parts_[index]->drain(std::move(drained)); },
        [this, resign] { with_each_node(&Node::hand_over, resign); });
  }

  Address address() const override { return address_; }
  std::optional<Address> memcached_address() const override { return memcached_address_; }
  std::optional<Address> resp_address() const override { return resp_address_; }
  NodeId node_id(std::size_t node) const override { return nodes_.at(node)->state().id; }
  std::string obstacle() const override { return std::string(nodes_.front()->obstacle()); }
  std::shared_ptr<const View> view() const override { return nodes_.front()->view(); }

  void read(std::function<void(const Readings&)> done) override {
    const auto all = std::make_shared<Readings>();
    all->nodes.resize(nodes_.size());
    all->clients = options_.nodes.front().roles.frontend ? counts_ : nullptr;
    const store::Task count = countdown(nodes_.size(), [all, done] { done(*all); });
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      nodes_[i]->read([all, i, count](NodeReadings readings) {
        all->nodes[i] = std::move(readings);
        count();
      });
    }
  }

  void overview(store::Callback<Overview> done) override {
    nodes_.front()->overview(std::move(done));
  }

  void watch_evictions(const EvictionWatcher& watcher) override {
    shards_.on_each([this, watcher](unsigned index) {
      for (Node* node : nodes_) {
        if (NodeService* service = node->crews().at(index)->service()) {
          service->watch_evictions(watcher);
        }
      }
    });
  }

  std::vector<OpenStore> data_stores(std::size_t node) const override {
    const ShardCrews& crews = nodes_.at(node)->crews();
    std::vector<OpenStore> stores;
    for (unsigned index = 0; crews.are_usable() && index < crews.layout()->stores(); ++index) {
      const StoreKeeper& keeper =
          crews.at(crews.layout()->shard_of(index, shards_.size()))->stores().at(index);
      if (!keeper.engine()) {
        return {};
      }
      stores.push_back({keeper.engine(), *crews.layout(), index, keeper.capacity_bytes()});
    }
    return stores;
  }

  const ClusterMap* leading_map() const override {
    for (Node* node : nodes_) {
      if (const ClusterMap* map = node->leading_map()) {
        return map;
      }
    }
    return nullptr;
  }

private:
  Router& router() { return parts_.front()->router(); }

  Router::Options routing_options() {
    Address advertised = options_.advertise.value_or(address_);
    advertised.port = advertised.port != 0 ? advertised.port : address_.port;
    return {.address = advertised,
            .boot = random_(),
            .link_bytes_max = options_.limits.link_bytes,
            .certificates = options_.tls != nullptr,
            .password = options_.password,
            .clients_max = options_.limits.connections,
            .client_links_bytes_max =
                std::max(options_.limits.client_links_bytes, 32 * options_.value_bytes_max),
            .shards = shards_.size()};
  }

  // These two run on the shard's own thread.
  void make_part(unsigned index, Router::Options routing) {
    routing.shard = index;
    routing.tell_sibling = [this, index](unsigned to, std::size_t bytes,
                                         std::function<void(Router&)> word) {
      store::Task task = [this, to, word = std::move(word)] { word(parts_[to]->router()); };
      bytes == 0 ? shards_.post(index, to, std::move(task))
                 : shards_.post_packet(index, to, bytes, std::move(task));
    };
    parts_[index] =
        std::make_unique<Shard>(shards_.environment(index), options_, std::move(routing));
  }

  void make_crews(unsigned index) {
    for (Node* node : nodes_) {
      NodeService* service = node->crews().make(index, *parts_[index]).service();
      if (node == nodes_.front() && service != nullptr) {
        parts_[index]->serve_clients(*service, counts_);
      }
    }
  }

  Result<std::unique_ptr<Listener>> listen(const Address& address, Shard::Port port) {
    return cores_.listen(address,
                         port == Shard::Port::nodes ? Cores::Deal::as_named : Cores::Deal::in_turn,
                         [this, port](unsigned index, std::unique_ptr<Stream> stream) {
                           parts_[index]->accept(port, std::move(stream));
                         });
  }

  Result<> listen_at(const std::optional<Address>& wanted, Shard::Port port,
                     std::optional<Address>& bound) {
    if (wanted) {
      FAWN_LET_OR_RETURN(listener, listen(*wanted, port));
      bound = client_listeners_.emplace_back(std::move(*listener))->address();
    }
    return {};
  }

  void with_each_node(void (Node::*step)(store::Task), const store::Task& done) {
    const store::Task count = countdown(
        nodes_.size(), [this, done] { environment_.executor.post(lifetime_.guard(done)); });
    for (Node* node : nodes_) {
      (node->*step)(count);
    }
  }

  void await_new_leader(Milliseconds patience, const store::Task& done) {
    if (patience <= Milliseconds(0) || leading_map() == nullptr) {
      return done();
    }
    environment_.executor.after(resignation_poll, lifetime_.guard([this, patience, done] {
      await_new_leader(patience - resignation_poll, done);
    }));
  }

  /// Every identity is read before any is written, so that a mistake changes nothing.
  void load(std::size_t index) {
    if (index == nodes_.size()) {
      return would_found() ? listen_before_founding() : start_nodes();
    }
    nodes_[index]->load([this, index](const Result<>& loaded) {
      if (!loaded) {
        environment_.observer.on_fatal(loaded.error());
      } else if (!stopping_) {
        load(index + 1);
      }
    });
  }

  bool would_found() const {
    return options_.bootstrap && nodes_.front()->state().cluster == ClusterId::none;
  }

  /// A second, empty cluster at a member's address would answer "not found" for every key.
  void listen_before_founding() {
    if (options_.bootstrap->listen_first == Milliseconds(0)) {
      return start_nodes();
    }
    environment_.executor.after(options_.bootstrap->listen_first, lifetime_.guard([this] {
      if (sought_by_) {
        environment_.observer.on_log(Severity::warning, options_.nodes.front().name,
                                     fmt::format("the cluster of {} had a node at this address; "
                                                 "joining it instead of founding another",
                                                 sought_by_->text()));
        options_.bootstrap.reset();
        nodes_.front()->add_seed(*sought_by_);
      }
      if (!stopping_) {
        start_nodes();
      }
    }));
  }

  Result<ClusterId> agree_on_cluster() {
    NodeState& first = nodes_.front()->state();
    for (Node* node : nodes_) {
      const ClusterId cluster = node->state().cluster;
      if (cluster != ClusterId::none && cluster != first.cluster) {
        return Error{ErrorCode::foreign,
                     fmt::format("{} belongs to another cluster than {}", node->options().directory,
                                 nodes_.front()->options().directory)};
      }
    }
    if (would_found()) {
      first.cluster = ClusterId{std::max<std::uint64_t>(random_(), 1)};
      first.founder = true;
      first.release = current_release;
      first.rounds = rounds_for(options_.bootstrap->backends, options_.bootstrap->settings);
    }
    return first.cluster;
  }

  /// The first node writes the cluster down before the others may take it from there.
  void start_nodes() {
    const auto cluster = agree_on_cluster();
    if (!cluster) {
      return environment_.observer.on_fatal(cluster.error());
    }
    router().set_cluster(*cluster);
    std::vector<NodeId> managers;
    for (Node* node : nodes_) {
      if (node->options().roles.manager) {
        managers.push_back(node->state().id);
      }
    }
    nodes_.front()->start(*cluster, managers, [this, cluster = *cluster, managers] {
      for (std::size_t i = 1; i < nodes_.size(); ++i) {
        if (NodeState& state = nodes_[i]->state(); !state.has_data) {
          state.release = nodes_.front()->state().release;
          state.rounds = nodes_.front()->state().rounds;
        }
        nodes_[i]->start(cluster, managers, [] {});
      }
    });
  }

  void report_progress() {
    const auto all = [this](bool (Node::*holds)() const) {
      return std::ranges::all_of(nodes_, [holds](const auto& node) { return ((*node).*holds)(); });
    };
    if (all(&Node::started) && !std::exchange(reported_started_, true)) {
      environment_.observer.on_started();
    }
    if (reported_started_ && nodes_.front()->serving() && !std::exchange(reported_serving_, true)) {
      environment_.observer.on_serving();
    }
    if (all(&Node::removed)) {
      environment_.observer.on_removed();
    }
  }

  Cores& cores_;
  const Environment environment_ = cores_.environment(0);
  HostOptions options_;
  Shards shards_{cores_, options_.limits};
  std::mt19937_64 random_;
  Address address_;
  std::optional<Address> memcached_address_;
  std::optional<Address> resp_address_;
  std::optional<Address> sought_by_;
  std::shared_ptr<ClientCounts> counts_ = std::make_shared<ClientCounts>(shards_.size());
  std::vector<std::unique_ptr<Shard>> parts_{shards_.size()};  ///< Each is for its own thread.
  Supervisor children_{environment_.actors, environment_.executor};
  std::vector<Node*> nodes_;  ///< They end only with the host.
  std::unique_ptr<Listener> listener_;
  std::vector<std::unique_ptr<Listener>> client_listeners_;
  bool stopping_ = false;
  bool reported_started_ = false;
  bool reported_serving_ = false;
  store::Lifetime lifetime_;
};

Result<> check_options(const HostOptions& options) {
  if (options.nodes.empty()) {
    return Error{ErrorCode::invalid_argument, "a host needs a node"};
  }
  if ((options.bootstrap || options.recover_managers) && !options.nodes.front().roles.manager) {
    return Error{ErrorCode::invalid_argument,
                 "only a node with the manager role can found or recover a cluster"};
  }
  return options.bootstrap ? check(options.bootstrap->settings) : Result<>();
}

}  // namespace

Result<std::unique_ptr<Host>> Host::start(Cores& cores, std::uint64_t seed, HostOptions options) {
  FAWN_CHECK(cores.size() != 0 && cores.size() <= shards_max);
  FAWN_RETURN_IF_ERROR(check_options(options));
  auto host = std::make_unique<RunningHost>(cores, seed, std::move(options));
  FAWN_RETURN_IF_ERROR(host->start());
  return std::unique_ptr<Host>(std::move(host));
}

}  // namespace fawn::actors
