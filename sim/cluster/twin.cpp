#include "sim/cluster/twin.hpp"

#include <fmt/format.h>

#include "sim/disk_copy.hpp"

namespace fawn::sim {

Twin::Twin(World& world, Node& original)
    : world_(world), medium_(world.random.next(), world.blueprint.disk) {
  DiskCopy(original.disk()).put_on(medium_);
  actors::HostOptions options = original.host_options();
  options.listen.host = fmt::format("twin-of-{}", original.name());
  options.memcached = options.resp = std::nullopt;
  world.fabric.give_name(options.listen.host, World::outside);
  world.note(TraceEvent::Kind::fault, original.machine(), "a copy starts elsewhere");
  life_.emplace(world, World::outside, medium_, static_cast<Observer&>(*this),
                ProcessTiming{.cpu_wait = world.blueprint.cpu_wait}, original.shards());
  life_->start(world, std::move(options), "a copy");
}

void Twin::on_branch(actors::Branch branch) {
  ++world_.count_of(branch);
}

void Twin::on_fatal(const Error& error) {
  world_.note(TraceEvent::Kind::log, World::outside, "the copy exits: " + error.message);
  refusal_ = error;
  life_->threads.pause();
}

}  // namespace fawn::sim
