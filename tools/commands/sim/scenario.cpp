#include "tools/commands/sim/scenario.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

#include "sim/cluster/damage.hpp"
#include "sim/disk_copy.hpp"
#include "sim/run/workload.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

using namespace std::chrono_literals;
using actors::ClusterMap;
using actors::NodeId;
using sim::Node;
using sim::Request;
using sim::Simulation;

constexpr unsigned padding_bytes = 400;

NodeId member_at(const std::vector<NodeId>& chain, std::string_view place) {
  if (chain.empty() || (place == "middle" && chain.size() < 3)) {
    return NodeId::none;
  }
  return place == "head" ? chain.front() : place == "tail" ? chain.back() : chain[1];
}

std::string_view phase_in(const actors::Range* range, NodeId node) {
  const actors::Replica* replica = range != nullptr ? range->find(node) : nullptr;
  if (replica == nullptr) {
    return "absent";
  }
  return replica->phase == actors::Replica::Phase::serving ? "serving"
         : replica->in_chain()                             ? "flushing"
                                                           : "precopying";
}

}  // namespace

/// Has a function for each form of step.
class Scenario {
public:
  explicit Scenario(Simulation& simulation)
      : simulation_(simulation), world_(simulation.world), cluster_(simulation.cluster) {}

  /// Yields what the step has to say, if anything.
  std::string take(const ScenarioStep& step) {
    (this->*step.form->carry_out)(step.arguments);
    return std::exchange(remark_, {});
  }

  void load(const Words& words) {
    const sim::History sets =
        sim::Workload::load(world_.random, loaded_.size(), std::stoul(words[0]), padding_bytes);
    simulation_.complete(sets, Simulation::serving_bound + sets.size() * 10ms, route_);
    loaded_.insert(loaded_.end(), sets.begin(), sets.end());
  }

  void set(const Words& words) {
    insist({.kind = Request::Kind::set, .key = key(words[0]), .value = words[1]});
  }

  void send(const Words& words) {
    Request request{.kind = Request::Kind::erase, .key = key(words[0])};
    if (words.size() > 1) {
      request.kind = Request::Kind::set;
      request.value = words[1];
    }
    simulation_.clients.send(request, route_);
  }

  void erase(const Words& words) { insist({.kind = Request::Kind::erase, .key = key(words[0])}); }

  void flush(const Words& /*words*/) { insist({.kind = Request::Kind::flush}); }

  void via(const Words& words) {
    route_.frontend = &node(words[0]);
    require(route_.frontend->spec().roles.frontend, "it is no front-end");
  }

  void start_traffic(const Words& words) {
    traffic_start_ = simulation_.clients.requests().size();
    traffic_.emplace(world_, simulation_.clients,
                     sim::WorkloadShape{.keys = 24, .padding_bytes = padding_bytes, .scans = 0.01});
    traffic_->start(std::stod(words[0]));
  }

  void stop_traffic(const Words& /*words*/) {
    traffic_.reset();
    simulation_.clients.await_answers();
  }

  void name_member(const Words& words) {
    await_map([&](const ClusterMap&) {
      const actors::Range* range = cluster_.range_of(key(words[2]));
      Node* found = cluster_.with_id(words[1] == "owner" ? range->owner
                                                         : member_at(range->serving(), words[1]));
      remark_ = found != nullptr ? found->name() : "";
      return (aliases_[words[0]] = found) != nullptr;
    });
  }

  void name_leader(const Words& words) {
    if (await_map([](const ClusterMap&) { return true; })) {
      remark_ = (aliases_[words[0]] = cluster_.leader())->name();
    }
  }

  void pick_key(const Words& words) {
    constexpr int candidates = 10'000;
    const Node& member = node(words[1]);
    world_.run_until([&] { return member.id() != NodeId::none; }, Simulation::serving_bound);
    await_map([&](const ClusterMap& map) {
      for (int i = 0; i < candidates && map.find(member.id()) != nullptr; ++i) {
        remark_ = picked_keys_[words[0]] = fmt::format("picked{}", i);
        if (member_at(cluster_.range_of(remark_)->wanted, words[2]) == member.id()) {
          return true;
        }
      }
      return false;
    });
  }

  void add(const Words& words) {
    const auto has = [&](const char* role) { return words.size() == 1 || words[1] == role; };
    cluster_.add({words[0], {has("manager"), has("frontend"), has("backend")}}, Node::Entry::join);
  }

  void remove(const Words& words) {
    administer([&](const auto& done) { simulation_.admin.remove(node(words[0]), done); });
  }

  void replace(const Words& words) {
    Node& old = node(words[0]);
    Node& newcomer = cluster_.add({words[1], old.spec().roles}, Node::Entry::invited);
    administer([&](const auto& done) { simulation_.admin.invite(newcomer, &old, done); });
  }

  void set_replicas(const Words& words) {
    actors::command::Configure command{world_.blueprint.settings};
    command.settings.replicas = std::stoul(words[0]);
    administer([&](const auto& done) { simulation_.admin.submit(command, done); });
  }

  void verify(const Words& /*words*/) {
    administer([this](const auto& /*done*/) {
      simulation_.admin.verify([this](const actors::Verification& found) {
        remark_ = fmt::format("{} damaged, {} healed, {} differences", found.damaged, found.healed,
                              found.differences);
        require(found.healed == found.damaged && found.differences == 0, remark_);
      });
    });
  }

  void begin_verify(const Words& /*words*/) {
    simulation_.admin.verify([](const actors::Verification& /*found*/) {});
  }

  void strike(const Words& words) {
    static const std::map<std::string, void (Node::*)()> actions{
        {"crash", &Node::kill}, {"stop", &Node::stop},   {"cut-power", &Node::cut_power},
        {"wipe", &Node::wipe},  {"pause", &Node::pause}, {"resume", &Node::resume}};
    const sim::Nodes targets = nodes(words[1]);
    for (Node* target : targets) {
      world_.note(sim::TraceEvent::Kind::fault, target->machine(), words[0]);
      if (words[0] == "move") {
        target->move_to(fmt::format("moved{}", ++moves_));
      } else if (words[0] == "restart") {
        target->start();
      } else if (words[0] != "partition") {
        (target->*actions.at(words[0]))();
      }
    }
    if (words[0] == "partition") {
      cluster_.separate(targets, cluster_.all_but(targets));
    } else if (words[0] == "stop") {
      const auto exited = [&] { return std::ranges::none_of(targets, &Node::running); };
      require(world_.run_until(exited, Simulation::serving_bound), "it did not exit");
    }
  }

  void take_over(const Words& words) {
    node(words[0]).kill();
    node(words[0]).start(true);
  }

  void snapshot(const Words& words) {
    Node& target = node(words[1]);
    if (words[0] == "snapshot") {
      snapshots_.insert_or_assign(&target, sim::DiskCopy(target.disk()));
      return;
    }
    require(snapshots_.contains(&target), "no snapshot has been taken of it");
    if (!world_.failure()) {
      target.kill();
      world_.note(sim::TraceEvent::Kind::fault, target.machine(), "its snapshot is put back");
      snapshots_.at(&target).put_on(target.disk());
    }
  }

  void strike_pair(const Words& words) {
    Node& one = node(words[1]);
    Node& other = node(words[2]);
    world_.note(sim::TraceEvent::Kind::fault, one.machine(), words[0] + " " + other.name());
    if (words[0] == "swap") {
      sim::Cluster::swap_addresses(one, other);
    } else if (words[0] == "cut") {
      cluster_.separate({&one}, {&other});
    } else {
      cluster_.block({&one}, {&other});
    }
  }

  void strike_disk(const Words& words) {
    for (Node* target : nodes(words[0])) {
      world_.note(sim::TraceEvent::Kind::fault, target->machine(), "disk " + words[1]);
      sim::Medium& disk = target->disk();
      sim::DiskBehaviour& behaviour = disk.behaviour();
      if (words[1] == "hangs") {
        disk.hang(sim::Hang::syncs);
      } else if (words[1] == "slows") {
        behaviour.latency = behaviour.sync_latency = 20ms;
      } else if (words[1] == "fills") {
        behaviour.capacity_bytes = disk.used_bytes();
      } else if (words[1] == "fails") {
        behaviour.read_errors = behaviour.write_errors = behaviour.sync_errors = 1;
      } else if (words[1] == "flips") {
        remark_ = disk.flip_random_bit("/data/").value_or("it has no data");
      } else {
        target->repair_disk();
      }
    }
  }

  void damage(const Words& words) {
    const auto part = words[0] == "value" ? sim::RecordPart::value : sim::RecordPart::head;
    for (Node* target : nodes(words[2])) {
      world_.note(sim::TraceEvent::Kind::fault, target->machine(), "damage " + key(words[1]));
      require(damage_record(target->disk(), key(words[1]), part),
              target->name() + " has no such record");
    }
  }

  void checkpoint(const Words& words) {
    const auto stores = node(words[0]).data_stores();
    const auto saved = std::make_shared<std::size_t>(0);
    for (const auto& [id, open] : stores) {
      open.engine->checkpoint([saved](const Result<>& result) { *saved += result ? 1 : 0; });
    }
    require(!stores.empty() && world_.run_until([&] { return *saved == stores.size(); },
                                                Simulation::serving_bound),
            "it has saved none");
  }

  void heal(const Words& /*words*/) { world_.fabric.heal(); }

  void wait(const Words& words) { world_.run_for(*parse_duration(words[0])); }

  void measure(const Words& words) {
    const sim::Duration span = std::max<sim::Duration>(*parse_duration(words[0]), 1ms);
    const sim::Nodes all = cluster_.nodes();
    std::vector<sim::MessageCount> before;
    for (const Node* one : all) {
      before.push_back(one->control_sent());
    }
    world_.run_for(span);
    sim::MessageCount sum;
    std::pair<std::uint64_t, std::string> busiest;
    for (std::size_t i = 0; i < all.size(); ++i) {
      const std::uint64_t messages = all[i]->control_sent().messages - before[i].messages;
      sum.messages += messages;
      sum.bytes += all[i]->control_sent().bytes - before[i].bytes;
      busiest = std::max(busiest, {messages, all[i]->name()});
    }
    const double seconds = std::chrono::duration<double>(span).count();
    remark_ =
        fmt::format("a node sends {:.1f} control messages and {:.0f} B a second; {} sends {:.0f}",
                    sum.messages / seconds / all.size(), sum.bytes / seconds / all.size(),
                    busiest.second, busiest.first / seconds);
  }

  void await_cluster(const Words& words) {
    words[0] == "settled" ? simulation_.await_settled() : simulation_.await_writable();
  }

  void await_phase(const Words& words) {
    const Node& member = node(words[0]);
    const auto is_in_phase = [&](const ClusterMap&) {
      return phase_in(cluster_.range_of(key(words[2])), member.id()) == words[1];
    };
    await_map(is_in_phase, Simulation::settling_bound);
  }

  void await_spliced(const Words& words) {
    const NodeId member = node(words[0]).id();
    const sim::Duration start = world_.now();
    const auto goes_on = [member](const actors::Range& range) {
      return range.writable && range.find(member) == nullptr;
    };
    await_map([&](const ClusterMap& map) { return std::ranges::all_of(map.ranges, goes_on); },
              *parse_duration(words[1]));
    remark_ = "after " + format_duration(world_.now() - start);
  }

  void await_leader(const Words& words) {
    const Node* heir = &node(words[0]);
    require(world_.run_until([&] { return cluster_.leader() == heir; }, *parse_duration(words[1])),
            "it does not lead");
  }

  void recover(const Words& words) {
    stop_traffic(words);
    simulation_.recover();
  }

  void expect_value(const Words& words) {
    const Request answer = insist({.kind = Request::Kind::get, .key = key(words[0])});
    require(words.size() == 1 ? !answer.returns_value()
                              : answer.returns_value() && answer.value == words[1],
            describe(answer));
  }

  void expect_trouble(const Words& words) {
    Request request{.kind = Request::Kind::get, .key = key(words[0])};
    if (words[1] == "unwritable") {
      request.kind = Request::Kind::set;
      request.value = "unwritable";
    }
    const Request answer = simulation_.clients.ask(request, route_);
    remark_ = answer.cause;
    require(!answer.decided(), describe(answer));
  }

  void expect_load(const Words& words) {
    sim::History reads;
    for (const Request& write : loaded_) {
      reads.push_back({.kind = Request::Kind::get, .key = write.key});
    }
    require(!reads.empty(), "nothing has been loaded");
    const sim::Duration bound = Simulation::serving_bound + reads.size() * 10ms;
    // That a value is the right one is left to the check of the history.
    for (const Request& answer : simulation_.complete(reads, bound, route_)) {
      require(answer.returns_value() == (words[0] == "kept"), describe(answer));
    }
  }

  void expect_place(const Words& words) {
    await_map([&](const ClusterMap& map) {
      const NodeId found = member_at(cluster_.range_of(key(words[2]))->serving(), words[1]);
      require(found == node(words[0]).id(), "that is " + map.name_of(found));
      return true;
    });
  }

  void expect_branch(const Words& words) {
    const auto* name = std::ranges::find(actors::branch_names, words[1]);
    const auto times = world_.branches.at(name - std::begin(actors::branch_names));
    require((times > 0) == (words[0] == "reached"), fmt::format("it was reached {} times", times));
  }

  void expect_no(const Words& words) {
    if (words[0] == "failovers") {
      std::set<std::string> names = world_.failovers;
      for (const sim::Node* node : cluster_.nodes([](auto& one) { return !one.running(); })) {
        names.erase(node->name());
      }
      require(names.empty(), fmt::format("the managers gave up on {}", fmt::join(names, ", ")));
      return;
    }
    stop_traffic(words);
    const sim::History& requests = simulation_.clients.requests();
    for (std::size_t i = traffic_start_; i < requests.size(); ++i) {
      require(requests[i].decided(), describe(requests[i]));
    }
    remark_ = fmt::format("in {} requests", requests.size() - traffic_start_);
  }

  void expect_equal(const Words& /*words*/) { simulation_.expect_equal_replicas(); }

private:
  Node& node(const std::string& name) const {
    return aliases_.contains(name) ? *aliases_.at(name) : *cluster_.named(name);
  }

  sim::Nodes nodes(const std::string& names) const {
    if (names == "all") {
      return cluster_.nodes();
    }
    sim::Nodes found;
    for (const std::string_view name : split(names, ',')) {
      found.push_back(&node(std::string(name)));
    }
    return found;
  }

  std::string key(const std::string& word) const {
    return picked_keys_.contains(word) ? picked_keys_.at(word) : word;
  }

  void require(bool holds, const std::string& otherwise) {
    if (!holds) {
      world_.fail(otherwise);
    }
  }

  /// The answer, after as many tries as it takes to get one.
  Request insist(const Request& request) {
    const sim::History answers = simulation_.complete({request}, Simulation::serving_bound, route_);
    return answers.empty() ? request : answers.front();
  }

  bool await_map(const std::function<bool(const ClusterMap&)>& condition,
                 sim::Duration bound = Simulation::serving_bound) {
    auto seen = actors::Epoch::none;
    const auto holds = [&] {
      const ClusterMap* map = cluster_.map();
      return map != nullptr && std::exchange(seen, map->epoch) != map->epoch && condition(*map);
    };
    require(world_.run_until(holds, bound), "it did not happen within " + format_duration(bound));
    return !world_.failure();
  }

  void administer(const std::function<void(const sim::Admin::Done&)>& command) {
    command([&world = world_](const Result<>& result) {
      if (!result) {
        world.fail("refused: " + result.error().message);
      }
    });
    require(world_.run_until([this] { return simulation_.admin.pending() == 0; },
                             Simulation::settling_bound),
            "the cluster did not answer");
  }

  Simulation& simulation_;
  sim::World& world_;
  sim::Cluster& cluster_;
  std::map<std::string, Node*> aliases_;
  std::map<const Node*, sim::DiskCopy> snapshots_;
  std::map<std::string, std::string> picked_keys_;
  sim::Route route_;
  sim::History loaded_;
  std::optional<sim::Workload> traffic_;
  std::size_t traffic_start_ = 0;  // in the clients' requests
  unsigned moves_ = 0;
  std::string remark_;
};

std::span<const StepForm> step_forms() {
  static constexpr StepForm all[] = {
      {"load COUNT", &Scenario::load},
      {"set KEY VALUE", &Scenario::set},
      {"send KEY VALUE", &Scenario::send},
      {"send-delete KEY", &Scenario::send},
      {"delete KEY", &Scenario::erase},
      {"flush", &Scenario::flush},
      {"via NODE", &Scenario::via},
      {"traffic stop", &Scenario::stop_traffic},
      {"traffic COUNT", &Scenario::start_traffic},
      {"name NEW head|middle|tail|owner of KEY", &Scenario::name_member},
      {"name NEW leader", &Scenario::name_leader},
      {"pick KEY where NODE will be head|middle|tail", &Scenario::pick_key},
      {"add NEW", &Scenario::add},
      {"add NEW as manager|frontend|backend", &Scenario::add},
      {"remove NODE", &Scenario::remove},
      {"replace NODE with NEW", &Scenario::replace},
      {"replicas COUNT", &Scenario::set_replicas},
      {"verify", &Scenario::verify},
      {"begin verify", &Scenario::begin_verify},
      {"crash|stop|cut-power|wipe|move|restart|pause|resume|partition NODES", &Scenario::strike},
      {"take-over NODE", &Scenario::take_over},
      {"snapshot|put-back NODE", &Scenario::snapshot},
      {"cut|block|swap NODE NODE", &Scenario::strike_pair},
      {"disk NODES hangs|slows|fills|fails|flips|works", &Scenario::strike_disk},
      {"damage value|head of KEY on NODES", &Scenario::damage},
      {"checkpoint NODE", &Scenario::checkpoint},
      {"heal", &Scenario::heal},
      {"wait DURATION", &Scenario::wait},
      {"measure DURATION", &Scenario::measure},
      {"await writable|settled", &Scenario::await_cluster},
      {"await NODE precopying|flushing|serving|absent for KEY", &Scenario::await_phase},
      {"await NODE spliced within DURATION", &Scenario::await_spliced},
      {"await NODE leading within DURATION", &Scenario::await_leader},
      {"recover", &Scenario::recover},
      {"expect KEY is VALUE", &Scenario::expect_value},
      {"expect KEY absent", &Scenario::expect_value},
      {"expect KEY unreadable|unwritable", &Scenario::expect_trouble},
      {"expect load kept|gone", &Scenario::expect_load},
      {"expect NODE head|middle|tail of KEY", &Scenario::expect_place},
      {"expect reached|never BRANCH", &Scenario::expect_branch},
      {"expect no errors|failovers", &Scenario::expect_no},
      {"expect equal replicas", &Scenario::expect_equal},
  };
  return all;
}

sim::Report run_scenario(Simulation& simulation, const std::vector<ScenarioStep>& steps,
                         bool echo) {
  sim::World& world = simulation.world;
  Scenario scenario(simulation);
  std::string place = "before the first step";
  simulation.await_settled();
  for (std::size_t i = 0; i < steps.size() && !world.failure(); ++i) {
    const ScenarioStep& step = steps[i];
    place = fmt::format("at step {}, '{}'", i + 1, step.text);
    world.note(sim::TraceEvent::Kind::phase, sim::World::outside, step.text);
    const std::string remark = scenario.take(step);
    if (echo && !world.failure()) {
      fmt::print("{:>11}  {}{}\n", sim::seconds_text(world.now()), printable(step.text),
                 remark.empty() ? "" : ": " + remark);
      std::fflush(stdout);
    }
  }
  sim::Report report = simulation.finish();
  if (world.failure()) {
    report.failure = place + ": " + *report.failure;
  }
  return report;
}

}  // namespace fawn::tools
