#include "tools/commands/session.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <thread>

#include "actors/client/failover.hpp"
#include "actors/net/tls/network.hpp"
#include "actors/ring/health.hpp"
#include "tools/cli/progress.hpp"
#include "tools/cli/secret_file.hpp"
#include "tools/commands/cluster/copy_progress.hpp"

namespace fawn::tools {
namespace {

using actors::Address;
using actors::Client;
using actors::ClusterMap;

constexpr std::size_t learned_max = 8;
constexpr auto watch_interval = std::chrono::milliseconds(100);
constexpr auto survey_interval = std::chrono::seconds(1);

}  // namespace

void Session::declare(Options& options) {
  options.custom("cluster", "HOST:PORT", default_node_address.text(),
                 "Any node of the cluster, or several with commas between",
                 Options::into(named_, parse_peers));
  declare_milliseconds(options, "timeout", timeout_, "How long to wait for one answer");
  options.custom("tls-dir", "DIR", "no TLS", "Holds ca.crt, and a certificate from `fawn certs`",
                 Options::into(tls_, actors::TlsContext::load));
  options.custom("password-file", "FILE", "none", "Holds the cluster's password",
                 Options::into(password_, read_secret));
}

Result<> Session::open() {
  // A ring takes longer to set up and tear down than a whole command.
  auto loop = actors::EventLoop::create(store::IoMethod::threads);
  if (!loop) {
    return loop.error();
  }
  loop_ = *std::move(loop);
  if (tls_) {
    tls_network_ = actors::make_tls_network(*loop_, loop_->network(), tls_);
  }
  return {};
}

template <class T>
Result<T> Session::ask_node(const Address& node, const Ask<T>& ask, actors::ClusterId expected) {
  if (std::exchange(connected_, node) != node) {
    client_ = std::make_unique<Client>(*loop_, network(), node, timeout_, password_);
  }
  client_->expect(expected);
  std::optional<Result<T>> answer;
  ask(*client_, [this, &answer](Result<T> result) {
    answer = std::move(result);
    loop_->stop();
  });
  loop_->run();
  return *std::move(answer);
}

template <class T>
Result<T> Session::ask_cluster(const Ask<T>& ask) {
  std::vector<Address> nodes = named_;
  std::copy_if(learned_.begin(), learned_.end(), std::back_inserter(nodes),
               [this](const Address& node) {
                 return std::find(named_.begin(), named_.end(), node) == named_.end();
               });
  Result<T> answer = Error{};
  const auto attempt = [&](const Address& node, const store::Callback<>& ended) {
    // An address that was learned may mean another cluster's node from here.
    const bool named = std::count(named_.begin(), named_.end(), node) != 0;
    answer = ask_node(node, ask, named ? actors::ClusterId::none : cluster_);
    if (answer || actors::is_refusal(answer.error())) {
      cluster_ = answer ? client_->cluster() : cluster_;
      std::erase(named_, node);
      named_.insert(named_.begin(), node);
    }
    ended(answer ? Result<>() : answer.error());
  };
  actors::fail_over(nodes, 1, attempt, [&](const Result<>& result) {
    if (!result) {
      answer = result.error();
    }
  });
  return answer;
}

Result<actors::Outcome> Session::call(const actors::Operation& operation) {
  return std::move(call_all({operation}).front());
}

std::vector<Result<actors::Outcome>> Session::call_all(std::vector<actors::Operation> operations) {
  if (!dispatcher_) {
    dispatcher_.emplace(*loop_, network(),
                        actors::Dispatcher::Options{named_, password_, timeout_});
  }
  std::vector<Result<actors::Outcome>> outcomes(operations.size(), actors::Outcome{});
  std::size_t unanswered = operations.size();
  const store::Instant deadline = loop_->now() + timeout_;
  for (std::size_t i = 0; i < operations.size(); ++i) {
    dispatcher_->submit(std::move(operations[i]), deadline,
                        [&, i](Result<actors::Outcome> outcome) {
                          outcomes[i] = std::move(outcome);
                          if (--unanswered == 0) {
                            loop_->stop();
                          }
                        });
  }
  if (unanswered != 0) {
    loop_->run();
  }
  return outcomes;
}

Result<actors::ScanPage> Session::scan(const actors::ScanRequest& request) {
  // A data client may not have the map, so the routes say where else to go on.
  if (learned_.empty()) {
    const auto routes = ask_cluster<actors::Routes>(
        [](Client& client, auto done) { client.routes(actors::Epoch::none, std::move(done)); });
    if (!routes) {
      return routes.error();
    }
    for (const actors::Routes::Stretch& stretch : routes->stretches) {
      if (stretch.owner) {
        learn(*stretch.owner);
      }
    }
  }
  return ask_cluster<actors::ScanPage>(
      [&](Client& client, auto done) { client.scan(request, std::move(done)); });
}

void Session::learn(const Address& node) {
  if (learned_.size() < learned_max && std::count(learned_.begin(), learned_.end(), node) == 0) {
    learned_.push_back(node);
  }
}

Result<ClusterMap> Session::fetch_map() {
  auto map =
      ask_cluster<ClusterMap>([](Client& client, auto done) { client.fetch_map(std::move(done)); });
  if (map) {
    std::vector<const actors::NodeRecord*> staying;
    for (const auto& entry : map->nodes) {
      if (entry.second.up && !entry.second.leaving) {
        staying.push_back(&entry.second);
      }
    }
    std::stable_partition(staying.begin(), staying.end(),
                          [](const auto* node) { return node->voter; });
    learned_.clear();
    for (const actors::NodeRecord* node : staying) {
      learn(node->profile.address);
    }
  }
  return map;
}

Result<> Session::submit(const actors::Command& command) {
  return ask_cluster<void>(
      [&](Client& client, auto done) { client.submit(command, std::move(done)); });
}

Result<actors::Survey> Session::survey(std::uint64_t verification) {
  return ask_cluster<actors::Survey>(
      [&](Client& client, auto done) { client.survey(verification, std::move(done)); });
}

Result<actors::Profile> Session::identify(const Address& node) {
  return ask_node<actors::Profile>(
      node, [](Client& client, auto done) { client.identify(std::move(done)); });
}

Result<> Session::invite(const Address& node, actors::NodeId replaces) {
  return ask_node<void>(node, [&](Client& client, auto done) {
    client.invite(learned_.empty() ? named_ : learned_, replaces, std::move(done));
  });
}

Result<ClusterMap> Session::watch(const std::function<bool(const ClusterMap&)>& done) {
  for (auto answered = loop_->now();; std::this_thread::sleep_for(watch_interval)) {
    auto map = fetch_map();
    if (map ? done(*map) : loop_->now() - answered > timeout_) {
      return map;
    }
    answered = map ? loop_->now() : answered;
  }
}

Result<ClusterMap> Session::wait_for(bool (*reached)(const ClusterMap&)) {
  constexpr double steps = 1e6;
  Progress progress("waiting");
  double most = 0;
  std::string copies;
  store::Instant surveyed = loop_->now();
  return watch([&](const ClusterMap& map) {
    if (reached(map)) {
      return true;
    }
    const double left = share_left_to_copy(map);
    most = std::max(most, left);
    if (left == 0) {
      copies.clear();
    } else if (loop_->now() - surveyed >= survey_interval) {
      const auto reports = survey();
      copies = reports ? describe_copies(*reports) : "";
      surveyed = loop_->now();
    }
    const std::string obstacle = obstacle_to_health(map);
    if (copies.empty()) {
      progress.update(static_cast<std::uint64_t>((most - left) * steps),
                      static_cast<std::uint64_t>(most * steps), obstacle);
    } else {
      // The back-ends know the time better than the bar, which moves a whole range at a time.
      progress.update(0, 0, obstacle.empty() ? copies : fmt::format("{}; {}", copies, obstacle));
    }
    return false;
  });
}

}  // namespace fawn::tools
