#include "actors/node/host.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/manager/decide.hpp"
#include "actors/net/tls/network.hpp"
#include "actors/node/node.hpp"
#include "actors/protocols/client_server.hpp"
#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

class RunningHost final : public Host {
public:
  RunningHost(const Environment& environment, HostOptions options)
      : environment_(environment), options_(std::move(options)), random_(environment.seed) {}

  Result<> start() {
    if (options_.tls) {
      tls_network_ = make_tls_network(
          environment_.executor, environment_.network, options_.tls,
          {.certificate_required = options_.password.empty(),
           .on_refusal = [this](const auto& line) { environment_.observer.on_refusal("", line); }});
    }
    FAWN_LET_OR_RETURN(listener, network().listen(options_.listen, [this](auto stream) {
      router_->accept(std::move(stream), {}, Router::Access::everything);
    }));
    listener_ = std::move(*listener);
    address_ = listener_->address();
    Address advertised = options_.advertise.value_or(address_);
    advertised.port = advertised.port != 0 ? advertised.port : address_.port;
    router_.emplace(
        environment_.executor, network(), environment_.observer,
        Router::Options{.address = advertised,
                        .boot = random_(),
                        .link_bytes_max = options_.limits.link_bytes,
                        .certificates = options_.tls != nullptr,
                        .password = options_.password,
                        .clients_max = options_.limits.connections,
                        .client_links_bytes_max = std::max(options_.limits.client_links_bytes,
                                                           32 * options_.value_bytes_max)});
    router_->on_refused = [this](const Address& address, const Error& error) {
      nodes_.front()->on_refused(address, error);
    };
    router_->on_sought = [this](const Address& caller) { sought_by_ = caller; };
    for (const NodeOptions& node : options_.nodes) {
      auto child = std::make_unique<Node>(environment_, options_, node, *router_, random_(),
                                          [this] { report_progress(); });
      nodes_.push_back(child.get());
      children_.start(std::move(child));
    }
    FAWN_RETURN_IF_ERROR(listen_for_clients());
    load(0);
    return {};
  }

  void stop(store::Task done) override {
    stopping_ = true;
    client_listeners_.clear();
    const auto stop_nodes = [this, done = std::move(done)] {
      listener_.reset();
      const auto left = std::make_shared<std::size_t>(nodes_.size());
      for (Node* node : nodes_) {
        node->stop([this, left, done] {
          if (--*left == 0) {
            environment_.executor.post(lifetime_.guard(done));
          }
        });
      }
    };
    const auto drain_own_protocol = [this, stop_nodes] { router_->drain_clients(stop_nodes); };
    clients_ ? clients_->drain(drain_own_protocol) : drain_own_protocol();
  }

  Address address() const override { return address_; }
  std::optional<Address> memcached_address() const override { return memcached_address_; }
  std::optional<Address> resp_address() const override { return resp_address_; }
  NodeId node_id(std::size_t node) const override { return nodes_.at(node)->state().id; }
  Service* service() override { return nodes_.front()->crew().service(); }

  Readings readings() const override {
    Readings all;
    for (Node* node : nodes_) {
      all.nodes.push_back(node->readings());
    }
    if (clients_) {
      all.connections = {clients_->connections().traffic(), clients_->connections().size()};
    }
    return all;
  }

  void overview(store::Callback<Overview> done) override {
    nodes_.front()->overview(std::move(done));
  }

  void watch_evictions(const EvictionWatcher& watcher) override {
    for (Node* node : nodes_) {
      if (NodeService* service = node->crew().service()) {
        service->watch_evictions(watcher);
      }
    }
  }

  std::shared_ptr<store::Engine> data_store(std::size_t node) const override {
    return nodes_.at(node)->data_store();
  }

  const ClusterMap* leading_map() const override {
    for (Node* node : nodes_) {
      if (const ClusterMap* map = node->crew().leading_map()) {
        return map;
      }
    }
    return nullptr;
  }

private:
  Network& network(bool plain = false) {
    return tls_network_ && !plain ? *tls_network_ : environment_.network;
  }

  Result<> listen_for_clients() {
    if (service() == nullptr) {
      return {};
    }
    ClientServerOptions options{options_.value_bytes_max, options_.limits.connections,
                                options_.password};
    options.handover = [this](std::unique_ptr<Stream> stream, std::string_view received) {
      router_->accept(std::move(stream), received, Router::Access::data_only);
    };
    clients_.emplace(environment_.executor, *service(), std::move(options));
    const auto listening = listen_at(options_.memcached, options_.plain_memcached,
                                     &ClientServer::accept_memcached, memcached_address_);
    return listening ? listen_at(options_.resp, options_.plain_resp, &ClientServer::accept_resp,
                                 resp_address_)
                     : listening;
  }

  Result<> listen_at(const std::optional<Address>& wanted, bool plain,
                     void (ClientServer::*accept)(std::unique_ptr<Stream>),
                     std::optional<Address>& bound) {
    if (!wanted) {
      return {};
    }
    const auto take = [this, accept](auto stream) { ((*clients_).*accept)(std::move(stream)); };
    FAWN_LET_OR_RETURN(listener, network(plain).listen(*wanted, take));
    bound = client_listeners_.emplace_back(std::move(*listener))->address();
    return {};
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
    }
    return first.cluster;
  }

  /// The first node writes the cluster down before the others may take it from there.
  void start_nodes() {
    const auto cluster = agree_on_cluster();
    if (!cluster) {
      return environment_.observer.on_fatal(cluster.error());
    }
    router_->set_cluster(*cluster);
    std::vector<NodeId> managers;
    for (Node* node : nodes_) {
      if (node->options().roles.manager) {
        managers.push_back(node->state().id);
      }
    }
    nodes_.front()->start(*cluster, managers, [this, cluster = *cluster, managers] {
      for (std::size_t i = 1; i < nodes_.size(); ++i) {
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

  Environment environment_;
  HostOptions options_;
  std::mt19937_64 random_;
  Address address_;
  std::optional<Address> memcached_address_;
  std::optional<Address> resp_address_;
  std::optional<Address> sought_by_;
  std::unique_ptr<Network> tls_network_;
  std::optional<Router> router_;
  Supervisor children_{environment_.actors, environment_.executor};
  std::vector<Node*> nodes_;  ///< They end only with the host.
  std::optional<ClientServer> clients_;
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

Result<std::unique_ptr<Host>> Host::start(const Environment& environment, HostOptions options) {
  FAWN_RETURN_IF_ERROR(check_options(options));
  auto host = std::make_unique<RunningHost>(environment, std::move(options));
  FAWN_RETURN_IF_ERROR(host->start());
  return std::unique_ptr<Host>(std::move(host));
}

}  // namespace fawn::actors
