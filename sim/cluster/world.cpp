#include "sim/cluster/world.hpp"

namespace fawn::sim {

using namespace std::chrono_literals;

Blueprint plain_blueprint() {
  Blueprint blueprint;
  blueprint.settings.vids = 2;
  blueprint.settings.grace = 10s;
  blueprint.host.store.segment_bytes = 64 << 10;
  blueprint.host.cache_bytes = 64 << 10;
  blueprint.host.disk_timeout = 2s;
  return blueprint;
}

World::World(actors::ActorSystem& actors, Trace& trace, std::uint64_t seed, Blueprint plan)
    : actors(actors),
      trace(trace),
      blueprint(std::move(plan)),
      random(mix(seed)),
      side_random(mix(mix(seed))),
      scheduler(random.next()),
      fabric(scheduler, random.next(), blueprint.network),
      director(scheduler),
      network(fabric.attach(add_machine("clients"), director)) {}

MachineId World::add_machine(const std::string& name) {
  trace.name_next_machine(name);
  return fabric.add_machine();
}

void World::note(TraceEvent::Kind kind, MachineId machine, std::string_view text, MachineId peer) {
  if (trace.heard()) {
    trace.add({kind, now(), machine, peer, std::string(text)});
  }
}

void World::fail(const std::string& why) {
  if (!failure_) {
    failure_ = why;
    note(TraceEvent::Kind::phase, outside, "failed: " + why);
  }
}

bool World::run_until(const std::function<bool()>& condition, Duration patience) {
  return scheduler.run_until([&] { return failure_ || condition(); }, patience) && !failure_;
}

void World::run_for(Duration span) {
  run_until([] { return false; }, span);
}

}  // namespace fawn::sim
