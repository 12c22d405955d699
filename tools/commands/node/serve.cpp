#include <fmt/core.h>

#include <filesystem>

#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/flags.hpp"
#include "tools/commands/node/process.hpp"

namespace fawn::tools {
namespace {

class Serve final : public Command {
public:
  void declare(Options& options) override {
    options.custom("roles", "ROLE,...", "manager,frontend,backend", "What this node does",
                   Options::into(node_.roles, parse_roles));
    options.text("data-dir", "DIR", node_.directory,
                 "Where the node keeps its identity and its data");
    options.flag("bootstrap", bootstrap_, "Found a cluster, unless the directory belongs to one");
    options.custom("join", "HOST:PORT,...", "",
                   "Join the cluster of these nodes. With neither flag, a new node waits for `fawn "
                   "cluster add`",
                   Options::into(process_.host.join, parse_peers));
    options.custom("memcached", "HOST:PORT", "none",
                   "For memcached clients; port 0 picks a free one",
                   Options::into(process_.host.memcached, actors::Address::parse));
    options.custom("name", "NAME", "made from its id", "What commands and logs call the node",
                   Options::into(node_.name, parse_label));
    options.custom("zone", "ZONE", "its own",
                   "Replicas go to different zones where there are enough",
                   Options::into(node_.zone, parse_label));
    options.real("weight", node_.weight, 0.01, 100,
                 "The back-end's share of the data, against the others'");
    options.flag("recover-managers", process_.host.recover_managers,
                 "Become the only manager, after the majority is lost for good");
    options.number("replicas", process_.settings.replicas, "For a new cluster: copies of each key",
                   1, 9);
    process_.declare(options);
  }

  Result<Exit> run() override {
    FAWN_RETURN_IF_ERROR(check());
    if (bootstrap_) {
      // Long enough for the heartbeats or the calls of a cluster that had a node at this address.
      const auto listening =
          std::max(actors::Settings().silence(), 4 * process_.settings.heartbeat);
      process_.host.bootstrap =
          actors::Bootstrap{process_.settings, 1,
                            process_.host.listen.port == 0 ? actors::Milliseconds(0) : listening};
    }
    node_.cold_directory = process_.cold_directory;
    process_.host.nodes = {node_};
    std::error_code missing;
    const bool uninvited = !bootstrap_ && process_.host.join.empty() &&
                           (std::filesystem::is_empty(node_.directory, missing) || missing);
    const auto greet = [uninvited](const actors::Host& /*host*/, const std::string& addresses) {
      return uninvited ? addresses +
                             "This new node waits for `fawn cluster add`. To found a cluster, give "
                             "--bootstrap.\n"
                       : addresses;
    };
    return run_process(process_, {Greeting::When::started, greet});
  }

private:
  Result<> check() const {
    const actors::HostOptions& host = process_.host;
    if (bootstrap_ && !host.join.empty()) {
      return invalid("give --bootstrap to the first node and --join to the others, not both");
    }
    if ((bootstrap_ || host.recover_managers) && !node_.roles.manager) {
      return invalid(fmt::format("--{} needs manager among the --roles",
                                 bootstrap_ ? "bootstrap" : "recover-managers"));
    }
    if ((host.memcached || host.resp) && !node_.roles.frontend) {
      return invalid(fmt::format("--{} needs frontend among the --roles",
                                 host.memcached ? "memcached" : "resp"));
    }
    return {};
  }

  actors::NodeOptions node_{.directory = "fawn-data"};
  bool bootstrap_ = false;
  ProcessOptions process_;
};

}  // namespace

void add_serve(Subcommands& all) {
  all.push_back(subcommand<Serve>(
      "serve", "Run one node of a cluster",
      "fawn serve --data-dir /srv/fawn --listen 10.0.0.1:7400 --memcached 10.0.0.1:11211 "
      "--tls-dir certs/10.0.0.1 --bootstrap\n"
      "fawn serve --data-dir /srv/fawn --listen 10.0.0.2:7400 --tls-dir certs/10.0.0.2 "
      "--join 10.0.0.1:7400\n"
      "fawn serve --config /etc/fawn/fawn.conf"));
}

}  // namespace fawn::tools
