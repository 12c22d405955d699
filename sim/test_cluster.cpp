#include "fawn/test_cluster.hpp"

#include <fmt/format.h>

#include "sim/cluster/simulation.hpp"
#include "sim/timeline.hpp"
#include "store/fallible.hpp"

namespace fawn {

using sim::Request;

struct TestCluster::State {
  sim::Node& node(std::size_t number) const { return *simulation->cluster.everyone().at(number); }

  /// An error, unless the cluster decided the request.
  Result<Request> ask(Request::Kind kind, std::string_view key, std::string_view value = {},
                      std::uint64_t delta = 0) {
    Request request{.kind = kind, .key = std::string(key), .value = std::string(value)};
    request.delta = delta;
    sim::Route route{frontend, sim::Protocol::native};
    const sim::Nodes running =
        simulation->cluster.nodes([](const sim::Node& one) { return one.host() && !one.paused(); });
    if (frontend == nullptr && !running.empty()) {
      route.frontend = simulation->world.random.pick(running);
    }
    Request answer = simulation->clients.ask(std::move(request), route);
    if (answer.decided()) {
      return answer;
    }
    return Error{answer.may_write() ? ErrorCode::unknown_outcome : ErrorCode::unavailable,
                 simulation->world.failure().value_or(answer.cause)};
  }

  Result<bool> succeeds(Request::Kind kind, std::string_view key, std::string_view value = {}) {
    const auto answer = ask(kind, key, value);
    return answer ? Result<bool>(answer->status == Request::Status::ok) : answer.error();
  }

  actors::ActorSystem actors;
  sim::Trace trace;
  std::vector<sim::TraceEvent> events;
  std::optional<sim::Simulation> simulation;
  sim::Node* frontend = nullptr;
};

TestCluster::TestCluster(std::unique_ptr<State> state) : state_(std::move(state)) {}
TestCluster::TestCluster(TestCluster&&) noexcept = default;
TestCluster& TestCluster::operator=(TestCluster&&) noexcept = default;
TestCluster::~TestCluster() = default;

Result<TestCluster> TestCluster::start(const TestClusterOptions& options) {
  if (options.replicas == 0 || options.nodes < options.replicas) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("cannot keep {} replicas on {} nodes; ask for 1 to as many as nodes",
                             options.replicas, options.nodes)};
  }
  sim::Blueprint blueprint = sim::plain_blueprint();
  blueprint.settings.replicas = options.replicas;
  for (unsigned i = 0; i < options.nodes; ++i) {
    blueprint.nodes.push_back({.name = fmt::format("n{}", i)});
  }
  auto state = std::make_unique<State>();
  if (options.record) {
    state->trace.listen([&events = state->events](const auto& event) { events.push_back(event); });
  }
  auto& simulation =
      state->simulation.emplace(state->actors, state->trace, options.seed, std::move(blueprint));
  if (!simulation.await_settled()) {
    return Error{ErrorCode::unavailable, *simulation.world.failure()};
  }
  return TestCluster(std::move(state));
}

Result<std::optional<std::string>> TestCluster::get(std::string_view key) {
  FAWN_LET_OR_RETURN(answer, state_->ask(Request::Kind::get, key));
  return answer->returns_value() ? std::optional(std::move(answer->value)) : std::nullopt;
}

Result<> TestCluster::put(std::string_view key, std::string_view value) {
  const auto answer = state_->ask(Request::Kind::set, key, value);
  return answer ? Result<>() : answer.error();
}

Result<bool> TestCluster::add(std::string_view key, std::string_view value) {
  return state_->succeeds(Request::Kind::add, key, value);
}

Result<bool> TestCluster::erase(std::string_view key) {
  return state_->succeeds(Request::Kind::erase, key);
}

Result<std::uint64_t> TestCluster::increment(std::string_view key, std::uint64_t delta) {
  FAWN_LET_OR_RETURN(answer, state_->ask(Request::Kind::incr, key, {}, delta));
  if (answer->returns_value()) {
    return std::uint64_t{std::stoull(answer->value)};
  }
  const bool absent = answer->status == Request::Status::not_found;
  return Error{absent ? ErrorCode::not_found : ErrorCode::invalid_argument,
               fmt::format("cannot increment {}: it is {}", sim::json_string(key),
                           absent ? "absent" : "not a number")};
}

void TestCluster::connect_to(std::optional<std::size_t> node) {
  state_->frontend = node ? &state_->node(*node) : nullptr;
}

void TestCluster::crash(std::size_t node) {
  state_->node(node).kill();
}

void TestCluster::cut_power(std::size_t node) {
  state_->node(node).cut_power();
}

void TestCluster::pause(std::size_t node) {
  state_->node(node).pause();
}

void TestCluster::restart(std::size_t node) {
  state_->node(node).resume();
  state_->node(node).start();
}

void TestCluster::partition(const std::vector<std::size_t>& side) {
  sim::Simulation& simulation = *state_->simulation;
  sim::Nodes nodes;
  nodes.reserve(side.size());
  for (const std::size_t node : side) {
    nodes.push_back(&state_->node(node));
    simulation.world.note(sim::TraceEvent::Kind::fault, nodes.back()->machine(), "partition");
  }
  simulation.cluster.separate(nodes, simulation.cluster.all_but(nodes));
}

void TestCluster::heal() {
  state_->simulation->world.note(sim::TraceEvent::Kind::phase, sim::World::outside, "heal");
  state_->simulation->world.fabric.heal();
}

void TestCluster::advance(std::chrono::nanoseconds time) {
  state_->simulation->world.run_for(std::max(time, sim::Duration::zero()));
}

Result<> TestCluster::recover_and_check() {
  state_->simulation->recover();
  const sim::Report report = state_->simulation->finish();
  return report.failure ? Error{ErrorCode::unavailable, *report.failure} : Result<>();
}

std::string TestCluster::timeline() const {
  return sim::timeline_page("Fawn test cluster", describe(state_->simulation->finish()),
                            state_->trace.machines(), state_->events);
}

}  // namespace fawn
