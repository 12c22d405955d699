#include "sim/run/nemesis.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace fawn::sim {

using namespace std::chrono_literals;

std::span<const Nemesis::Fault> Nemesis::faults() {
  static constexpr Fault all[] = {
      {"kill", &Nemesis::kill, 3},
      {"stop", &Nemesis::stop},
      {"pause", &Nemesis::pause, 3},
      {"stall_thread", &Nemesis::stall_thread, 2},
      {"cut_power", &Nemesis::cut_power, 2},
      {"cut_power_mid_write", &Nemesis::cut_power_mid_write, 2},
      {"cut_all_power", &Nemesis::cut_all_power, 3},
      {"jump_clock", &Nemesis::jump_clock},
      {"set_clock_hours_off", &Nemesis::set_clock_hours_off, 2},
      {"move", &Nemesis::move},
      {"swap_addresses", &Nemesis::swap_addresses},
      {"isolate", &Nemesis::isolate, 3},
      {"partition", &Nemesis::partition, 2},
      {"block_one_way", &Nemesis::block_one_way, 2},
      {"cut_from_managers", &Nemesis::cut_from_managers, 4},
      {"cut_link", &Nemesis::cut_link, 2},
      {"reset_connections", &Nemesis::reset_connections, 3},
      {"drop_connections", &Nemesis::drop_connections},
      {"delay", &Nemesis::delay, 2},
      {"lose_packets", &Nemesis::lose_packets},
      {"fail_disk", &Nemesis::fail_disk, 2},
      {"fill_disk", &Nemesis::fill_disk},
      {"slow_disk", &Nemesis::slow_disk, 2},
      {"hang_disk", &Nemesis::hang_disk},
      {"flip_bit", &Nemesis::flip_bit, 2},
      {"damage_control_store", &Nemesis::damage_control_store},
      {"wipe", &Nemesis::wipe, 2},
      {"add", &Nemesis::add, 3},
      {"remove", &Nemesis::remove, 3},
      {"replace", &Nemesis::replace, 2},
      {"set_replicas", &Nemesis::set_replicas},
      {"flush_all", &Nemesis::flush_all},
      {"verify", &Nemesis::verify},
  };
  return all;
}

Nemesis::Nemesis(Simulation& simulation, Workload& workload)
    : simulation_(simulation),
      world_(simulation.world),
      cluster_(simulation.cluster),
      random_(world_.random),
      workload_(workload) {
  const double share = random_.one_of({0.1, 0.25, 0.6});
  while (chosen_.empty()) {
    for (const Fault& fault : faults()) {
      chosen_.insert(chosen_.end(), random_.chance(share) ? fault.weight : 0, &fault);
    }
  }
}

Nemesis::~Nemesis() {
  world_.on_turning_point = nullptr;
}

void Nemesis::start(unsigned strikes, Duration span) {
  for (unsigned i = 0; i < strikes; ++i) {
    world_.director.after(random_.up_to(span), lifetime_.guard([this] { strike(nullptr); }));
  }
  extra_strikes_ = random_.between(0, strikes);
  world_.on_turning_point = [this](MachineId machine) {
    if (extra_bursts_ > 0 && random_.chance(0.2)) {
      --extra_bursts_;
      world_.director.after(random_.spread(100us, 200ms),
                            lifetime_.guard([this] { workload_.burst(); }));
    }
    if (extra_strikes_ > 0 && random_.chance(0.05)) {
      --extra_strikes_;
      strike(random_.chance(0.5) ? &cluster_.on(machine) : nullptr);
    }
  };
}

void Nemesis::add_to(Coverage& coverage) const {
  for (const Fault& fault : faults()) {
    const auto count = caused_.find(fault.name);
    coverage[fmt::format("fault {}", fault.name)] = count == caused_.end() ? 0 : count->second;
  }
}

void Nemesis::strike(Node* target) {
  workload_.burst();
  world_.director.after(random_.spread(50us, 5ms), lifetime_.guard([this, target] {
    constexpr int tries_max = 4;
    for (int tries = 0; tries < tries_max; ++tries) {
      current_ = random_.pick(chosen_);
      if ((this->*current_->cause)(target && !target->retired() ? *target : any_target())) {
        return;
      }
    }
  }));
}

void Nemesis::announce(const Node& node, const std::string& detail) {
  ++caused_[current_->name];
  world_.note(TraceEvent::Kind::fault, node.machine(),
              fmt::format("{}{}{}", current_->name, detail.empty() ? "" : " ", detail));
}

/// Mostly a node that a busy key depends on.
Node& Nemesis::any_target() {
  Node* node = nullptr;
  const actors::Range* range = cluster_.range_of(workload_.any_key());
  const double draw = random_.fraction();
  if (draw < 0.1) {
    node = cluster_.leader();
  } else if (draw < 0.2 && range != nullptr) {
    node = cluster_.with_id(range->owner);
  } else if (draw < 0.7 && range != nullptr && !range->replicas.empty()) {
    node = cluster_.with_id(random_.pick(range->replicas).node);
  }
  return node != nullptr && !node->retired() ? *node : *random_.pick(cluster_.nodes());
}

Node* Nemesis::neighbour_of(const Node& node) {
  Node& other = any_target();
  const Nodes others = cluster_.nodes([&](const Node& one) { return &one != &node; });
  return &other != &node ? &other : others.empty() ? nullptr : random_.pick(others);
}

/// A fault is over before anyone notices, about when it is noticed, or well after.
Duration Nemesis::any_span() {
  const Duration silence = world_.blueprint.settings.silence();
  return random_.chance(0.3) ? random_.spread(1ms, silence) : random_.spread(silence, 5 * silence);
}

void Nemesis::later(Task task) {
  world_.director.after(any_span(), lifetime_.guard(std::move(task)));
}

void Nemesis::restart_later(Node& node) {
  later([&node] { node.start(); });
}

void Nemesis::single_out(Node& node) {
  if (node.spec().roles.frontend) {
    workload_.single_out(&node);
  }
}

bool Nemesis::kill(Node& node) {
  announce(node);
  node.kill();
  restart_later(node);
  return true;
}

bool Nemesis::stop(Node& node) {
  announce(node);
  node.stop();
  // As a service manager does when a process is slow to drain.
  later([&node] {
    node.kill();
    node.start();
  });
  return true;
}

bool Nemesis::pause(Node& node) {
  announce(node);
  node.pause();
  later([this, &node] {
    node.resume();
    workload_.burst();
  });
  return true;
}

bool Nemesis::stall_thread(Node& node) {
  if (!node.stall_a_thread()) {
    return false;
  }
  announce(node);
  single_out(node);
  later([this, &node] {
    node.resume();
    workload_.burst();
  });
  return true;
}

// With buffered durability a power cut may lose acknowledged writes, so those runs have none.

bool Nemesis::cut_power(Node& node) {
  if (!world_.blueprint.host.store.sync) {
    return false;
  }
  announce(node);
  node.cut_power();
  restart_later(node);
  return true;
}

bool Nemesis::cut_power_mid_write(Node& node) {
  if (!world_.blueprint.host.store.sync) {
    return false;
  }
  announce(node);
  node.cut_power_after(random_.below(30));
  later([this, &node] {
    node.disk().cancel_power_cut();
    restart_later(node);
  });
  return true;
}

bool Nemesis::cut_all_power(Node& /*node*/) {
  if (!world_.blueprint.host.store.sync) {
    return false;
  }
  for (Node* node : cluster_.nodes()) {
    cut_power(*node);
  }
  return true;
}

bool Nemesis::jump_clock(Node& node) {
  const Duration error = random_.spread(10ms, 20s) * random_.one_of({-1, 1});
  announce(node, fmt::format("to {:+} ms", error / 1ms));
  node.set_wall_error(error);
  return true;
}

/// On one machine only, and for a while or for good.
bool Nemesis::set_clock_hours_off(Node& node) {
  if (hours_off_ != nullptr && hours_off_ != &node) {
    return false;
  }
  hours_off_ = &node;
  const Duration error = random_.spread(1h, 48h) * random_.one_of({-1, 1, 1});
  announce(node, fmt::format("by {:+} min", error / 1min));
  node.set_wall_error(error);
  if (random_.chance(0.5)) {
    later([&node] { node.set_wall_error({}); });
  }
  return true;
}

bool Nemesis::move(Node& node) {
  const std::string host = fmt::format("moved{}", ++moves_);
  announce(node, "to " + host);
  node.move_to(host);
  restart_later(node);
  return true;
}

bool Nemesis::swap_addresses(Node& node) {
  Node* other = neighbour_of(node);
  if (other == nullptr) {
    return false;
  }
  announce(node, "with " + other->name());
  Cluster::swap_addresses(node, *other);
  restart_later(node);
  restart_later(*other);
  return true;
}

bool Nemesis::isolate(Node& node) {
  announce(node);
  single_out(node);
  later(cluster_.separate({&node}, cluster_.all_but({&node})));
  return true;
}

bool Nemesis::partition(Node& node) {
  const Nodes side =
      cluster_.nodes([&](const Node& one) { return &one == &node || random_.chance(0.35); });
  std::string names;
  for (const Node* one : side) {
    names += one->name() + " ";
  }
  announce(node, names + "from the rest");
  single_out(node);
  later(cluster_.separate(side, cluster_.all_but(side)));
  return true;
}

bool Nemesis::block_one_way(Node& node) {
  Node* other = random_.chance(0.5) ? neighbour_of(node) : nullptr;
  const Nodes others = other != nullptr ? Nodes{other} : cluster_.all_but({&node});
  const bool outward = random_.chance(0.5);
  announce(node, (outward ? "to " : "from ") + (other != nullptr ? other->name() : "all"));
  later(outward ? cluster_.block({&node}, others) : cluster_.block(others, {&node}));
  return true;
}

/// A front-end that still reaches its chains is deposed while its leases are fresh.
bool Nemesis::cut_from_managers(Node& /*node*/) {
  const actors::Range* range = cluster_.range_of(workload_.any_key());
  Node* owner = range != nullptr ? cluster_.with_id(range->owner) : nullptr;
  if (owner == nullptr || owner == cluster_.leader()) {
    return false;
  }
  announce(*owner);
  single_out(*owner);
  const Nodes managers = cluster_.nodes([](const Node& one) { return one.spec().roles.manager; });
  const Task mend = cluster_.separate({owner}, random_.chance(0.5) && cluster_.leader() != nullptr
                                                   ? Nodes{cluster_.leader()}
                                                   : managers);
  world_.director.after(world_.blueprint.settings.silence(),
                        lifetime_.guard([this, mend] { later(mend); }));
  return true;
}

bool Nemesis::cut_link(Node& node) {
  Node* other = neighbour_of(node);
  if (other == nullptr) {
    return false;
  }
  announce(node, "to " + other->name());
  later(cluster_.separate({&node}, {other}));
  return true;
}

bool Nemesis::reset_connections(Node& node) {
  announce(node);
  world_.fabric.break_connections(node.machine(), random_.one_of({0.3, 1.0}));
  return true;
}

bool Nemesis::drop_connections(Node& node) {
  announce(node);
  world_.fabric.break_connections(node.machine(), 0.3, any_span());
  return true;
}

bool Nemesis::delay(Node& node) {
  const Duration extra = random_.spread(2ms, world_.blueprint.settings.silence());
  announce(node, fmt::format("by {} ms", extra / 1ms));
  world_.fabric.set_delay(node.machine(), extra);
  later([this, &node] { world_.fabric.set_delay(node.machine(), {}); });
  return true;
}

bool Nemesis::lose_packets(Node& node) {
  announce(node, "everywhere");
  world_.fabric.behaviour().losses = random_.one_of({0.01, 0.05, 0.2});
  later([this] { world_.fabric.behaviour().losses = 0; });
  return true;
}

}  // namespace fawn::sim
