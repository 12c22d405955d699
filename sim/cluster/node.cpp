#include "sim/cluster/node.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "sim/cluster/holdings.hpp"

namespace fawn::sim {

using namespace std::chrono_literals;

void HostProcess::start(World& world, actors::HostOptions options, std::string_view name) {
  auto started = actors::Host::start(threads, world.random.next(), std::move(options));
  if (!started) {
    return world.fail(fmt::format("{} cannot start: {}", name, started.error().message));
  }
  host = *std::move(started);
}

struct Node::Life : HostProcess {
  using HostProcess::HostProcess;

  std::vector<actors::Address> seeds;
  std::uint64_t earlier_disk_troubles = 0;
  bool started = false;
  bool paused = false;
  bool stopping = false;
  bool exiting = false;
  store::Lifetime lifetime;
};

Node::Node(World& world, NodeSpec spec, Entry entry, Seeds seeds)
    : world_(world),
      spec_(std::move(spec)),
      entry_(entry),
      seeds_(std::move(seeds)),
      machine_(world.add_machine(spec_.name)),
      host_name_(spec_.name),
      medium_(world.random.next(), world.blueprint.disk),
      keeps_format_(world.blueprint.format_lift_chance && world.now() == Duration()),
      shards_(world.blueprint.shards) {
  world.fabric.give_name(host_name_, machine_);
}

Node::~Node() = default;

actors::HostOptions Node::host_options() const {
  const Blueprint& blueprint = world_.blueprint;
  actors::HostOptions options = blueprint.host;
  options.nodes = {{"/fawn", spec_.name, spec_.roles, spec_.zone, spec_.weight}};
  const bool tiered = blueprint.tiered;
  options.nodes.front().cold_directory = tiered ? "/cold" : "";
  for (unsigned i = 1; i <= spec_.lodgers; ++i) {
    options.nodes.push_back({.directory = fmt::format("/lodger{}", i),
                             .name = fmt::format("{}.{}", spec_.name, i),
                             .roles = {false, false, true},
                             .cold_directory = tiered ? fmt::format("/cold{}", i) : ""});
  }
  options.keeps_format = keeps_format_;
  options.machine = spec_.name;
  options.listen = address();
  options.memcached = memcached_address();
  options.resp = resp_address();
  if (entry_ == Entry::found) {
    options.bootstrap = {blueprint.settings, blueprint.backends()};
  }
  if (entry_ != Entry::invited) {
    options.join = seeds_();
    std::erase(options.join, address());
  }
  return options;
}

void Node::start(bool take_over) {
  if (life_ || retired_) {
    return;
  }
  Random& random = world_.random;
  const double rate = 1 + world_.blueprint.drift * random.one_of({-1.0, 1.0, random.fraction()});
  const ProcessTiming timing{rate, random.up_to(1000h), wall_error_, world_.blueprint.cpu_wait};
  world_.note(TraceEvent::Kind::state, machine_, "up");
  world_.fabric.set_powered(machine_, true);
  if (const double chance = world_.blueprint.reshard_chance;
      chance != 0 && world_.side_random.chance(chance)) {
    shards_ = world_.side_random.between(1, Blueprint::drawn_shards_max);
    world_.note(TraceEvent::Kind::log, machine_, fmt::format("has {} shards", shards_));
  }
  life_ = std::make_unique<Life>(world_, machine_, medium_, static_cast<Observer&>(*this), timing,
                                 shards_);
  note_wall_error();
  for (unsigned core = 0; core < shards_; ++core) {
    life_->threads.thread(core).on_spinning = [this] {
      world_.fail(name() + " spins without a rest");
    };
  }
  life_->earlier_disk_troubles = disk_troubles();
  life_->seeds = seeds_();
  if (std::exchange(has_started_, true) && keeps_format_) {
    keeps_format_ = !world_.side_random.chance(world_.blueprint.format_lift_chance.value_or(1));
  }
  actors::HostOptions options = host_options();
  options.recover_managers = take_over;
  life_->start(world_, std::move(options), name());
  if (life_->host) {
    life_->host->watch_evictions([this](const std::string& key) { return on_eviction(key); });
  }
}

std::function<void(const actors::Outcome&)> Node::on_eviction(const std::string& key) {
  const std::int64_t now_ns = world_.now().count();
  world_.note(TraceEvent::Kind::log, machine_, "evicts " + json_string(key));
  world_.evictions.push_back({.kind = Request::Kind::erase,
                              .key = key,
                              .start_ns = now_ns,
                              .end_ns = now_ns,
                              .cause = "an eviction"});
  return [&world = world_, slot = world_.evictions.size() - 1](const actors::Outcome& outcome) {
    using Status = actors::Outcome::Status;
    Request& eviction = world.evictions[slot];
    eviction.end_ns = world.now().count();
    eviction.status = outcome.status == Status::ok          ? Request::Status::ok
                      : outcome.status == Status::not_found ? Request::Status::not_found
                      : outcome.status == Status::failed    ? Request::Status::failed
                                                            : Request::Status::unknown;
  };
}

void Node::renew_seeds() {
  if (life_ && !life_->started && life_->seeds != seeds_()) {
    kill();
    start();
  }
}

void Node::end_life(const char* state) {
  earlier_conversions_ = conversions();
  for (const auto& [id, open] : data_stores()) {
    const store::EngineStats& stats = earlier_stats_.emplace_back(open.engine->stats());
    if (stats.format == 1 && stats.keys != 0) {
      unconverted_.insert(id);
    } else {
      unconverted_.erase(id);
    }
  }
  note_wall_error();
  life_.reset();
  world_.note(TraceEvent::Kind::state, machine_, state);
}

void Node::exit_then(Task then) {
  if (life_ && !std::exchange(life_->exiting, true)) {
    life_->paused = true;
    life_->threads.pause();
    world_.director.post(life_->lifetime.guard(std::move(then)));
  }
}

void Node::kill() {
  if (life_) {
    end_life("down");
  }
}

void Node::stop() {
  if (life_ && life_->host && !std::exchange(life_->stopping, true)) {
    life_->threads.thread(0).post(
        [this] { life_->host->stop([this] { exit_then([this] { kill(); }); }); });
  }
}

void Node::cut_power() {
  world_.fabric.set_powered(machine_, false);
  medium_.cut_power();
  end_life("off");
}

void Node::cut_power_after(std::uint64_t disk_steps) {
  medium_.cut_power_after(disk_steps, [this] {
    world_.fabric.set_powered(machine_, false);
    exit_then([this] { end_life("off"); });
  });
}

void Node::wipe() {
  kill();
  medium_.wipe();
  ids_ = {actors::NodeId::none};
  entry_ = Entry::join;
  control_damaged_ = false;
}

void Node::destroy() {
  kill();
  retired_ = true;
  world_.note(TraceEvent::Kind::fault, machine_, "is lost for good");
}

void Node::pause() {
  if (life_ && !paused()) {
    world_.note(TraceEvent::Kind::state, machine_, "paused");
    life_->paused = true;
    life_->threads.pause();
  }
}

bool Node::stall_a_thread() {
  if (!life_ || life_->threads.size() == 1) {
    return false;
  }
  life_->threads.thread(world_.random.below(life_->threads.size())).pause();
  return true;
}

void Node::resume() {
  if (!life_ || life_->exiting) {
    return;
  }
  if (std::exchange(life_->paused, false)) {
    world_.note(TraceEvent::Kind::state, machine_, "up");
  }
  life_->threads.resume();
}

bool Node::paused() const {
  return life_ && life_->paused;
}

bool Node::stopping() const {
  return life_ && life_->stopping;
}

void Node::set_wall_error(Duration error) {
  wall_error_ = error;
  note_error_if_alone();
  if (life_) {
    note_wall_error();
    for (unsigned core = 0; core < life_->threads.size(); ++core) {
      life_->threads.thread(core).set_wall_error(error);
    }
    note_wall_error();
  }
}

void Node::note_error_if_alone() {
  std::set<MachineId> members;
  for (const auto& [id, machine] : world_.joined) {
    if (machine == machine_ || !world_.removed.contains(id)) {
      members.insert(machine);
    }
  }
  if (members == std::set{machine_}) {
    lone_wall_errors_.insert(wall_error_);
  }
}

void Node::note_wall_error() {
  earlier_wall_errors_ = wall_errors();
}

std::vector<Duration> Node::wall_errors() const {
  std::vector<Duration> errors = earlier_wall_errors_;
  if (life_) {
    errors.emplace_back(life_->threads.thread(0).wall_time() - world_.director.wall_time());
  }
  return errors;
}

void Node::move_to(const std::string& host) {
  kill();
  world_.fabric.withdraw_name(host_name_, machine_);
  host_name_ = host;
  world_.fabric.give_name(host_name_, machine_);
}

void Node::repair_disk() {
  medium_.behaviour() = world_.blueprint.disk;
  medium_.cancel_power_cut();
  medium_.hang(Hang::nothing);
}

std::optional<std::string> Node::flip_random_bit(std::string_view path_part) {
  auto file = medium_.flip_random_bit(path_part);
  run_flips_ += file && file->ends_with(".run") ? 1 : 0;
  control_damaged_ |= file && file->find("/control/") != std::string::npos;
  return file;
}

actors::Host* Node::host() const {
  return life_ && life_->started ? life_->host.get() : nullptr;
}

std::shared_ptr<store::Engine> Node::store_of(std::string_view key) const {
  const auto stores = host() != nullptr ? host()->data_stores(0) : std::vector<actors::OpenStore>();
  return stores.empty() ? nullptr
                        : stores.at(stores.front().layout.store_of(store::position_of(key))).engine;
}

std::multimap<actors::NodeId, actors::OpenStore> Node::data_stores() const {
  std::multimap<actors::NodeId, actors::OpenStore> stores;
  for (std::size_t i = 0; host() != nullptr && i <= spec_.lodgers; ++i) {
    for (actors::OpenStore& open : host()->data_stores(i)) {
      stores.emplace(host()->node_id(i), std::move(open));
    }
  }
  return stores;
}

std::uint64_t Node::total_of(std::uint64_t store::EngineStats::*counter) const {
  std::uint64_t total = 0;
  for (const auto& [id, open] : data_stores()) {
    total += open.engine->stats().*counter;
  }
  for (const store::EngineStats& stats : earlier_stats_) {
    total += stats.*counter;
  }
  return total;
}

std::uint64_t Node::conversions() const {
  std::uint64_t count = earlier_conversions_;
  for (const auto& [id, open] : data_stores()) {
    count +=
        open.index == 0 && unconverted_.contains(id) && open.engine->stats().format > 1 ? 1 : 0;
  }
  return count;
}

std::uint64_t Node::disk_troubles() const {
  const DiskCounters& counters = medium_.counters();
  return counters.read_errors + counters.write_errors + counters.sync_errors +
         counters.hung_operations;
}

void Node::on_started() {
  life_->started = true;
  ids_.clear();
  for (std::size_t i = 0; i <= spec_.lodgers; ++i) {
    ids_.push_back(life_->host->node_id(i));
    world_.machine_of[ids_.back()] = machine_;
  }
}

void Node::on_fatal(const Error& error) {
  world_.note(TraceEvent::Kind::log, machine_, "exits: " + error.message);
  const bool beyond_repair = control_damaged_ && error.code == ErrorCode::damaged;
  if (!beyond_repair && disk_troubles() == life_->earlier_disk_troubles) {
    world_.fail(fmt::format("{} gave up although its disk works: {}", name(), error.message));
  }
  // As an operator and a service manager would.
  exit_then([this, beyond_repair] {
    if (beyond_repair) {
      wipe();
    } else {
      kill();
    }
    world_.director.after(500ms, [this] { start(); });
  });
}

void Node::on_removed() {
  if (!leaving_) {
    world_.fail(name() + " was removed although nobody asked for it");
  }
  retired_ = true;
  exit_then([this] { kill(); });
}

void Node::on_log(actors::Severity /*severity*/, std::string_view /*node*/, std::string_view text) {
  world_.note(TraceEvent::Kind::log, machine_, text);
}

void Node::on_epoch(actors::NodeId node, actors::Epoch epoch) {
  world_.note(TraceEvent::Kind::epoch, machine_, fmt::format("epoch {}", raw(epoch)));
  world_.joined.emplace(node, machine_);
  if (const actors::ClusterMap* map = host() != nullptr ? host()->leading_map() : nullptr) {
    world_.removed.insert(map->removed.begin(), map->removed.end());
    for (const auto& [id, record] : map->nodes) {
      if (record.failures > 0 || record.disk_failed) {
        world_.failovers.insert(record.profile.name);
      }
    }
  }
  note_error_if_alone();
  if (world_.on_turning_point) {
    world_.on_turning_point(machine_);
  }
}

void Node::on_stage(const actors::Arc& range, std::string_view stage) {
  world_.note(TraceEvent::Kind::log, machine_, fmt::format("range {:016x}: {}", range.last, stage));
}

void Node::on_branch(actors::Branch branch) {
  world_.note(TraceEvent::Kind::branch, machine_,
              actors::branch_names[static_cast<std::size_t>(branch)]);
  constexpr std::uint64_t still_rare = 3;
  if (++world_.count_of(branch) <= still_rare && world_.on_turning_point) {
    world_.on_turning_point(machine_);
  }
}

void Node::on_message(actors::NodeId from, actors::NodeId to, std::string_view kind, bool control,
                      std::size_t bytes) {
  if (control) {
    ++control_sent_.messages;
    control_sent_.bytes += bytes;
  }
  if (world_.trace.heard()) {
    if (kind == "view" && life_ && life_->host && life_->host->leading_map() != nullptr) {
      note_changes(world_, machine_, *life_->host->leading_map());
    }
    world_.machine_of[from] = machine_;
    const auto peer = world_.machine_of.find(to);
    world_.note(control ? TraceEvent::Kind::control : TraceEvent::Kind::message, machine_,
                fmt::format("{}, {} B", kind, bytes),
                peer == world_.machine_of.end() ? World::outside : peer->second);
  }
}

void Node::on_queue(std::string_view queue, std::size_t depth, std::size_t limit) {
  if (depth > limit) {
    world_.fail(fmt::format("on {}, queue '{}' holds {}, over its limit of {}", name(), queue,
                            depth, limit));
  }
}

}  // namespace fawn::sim
