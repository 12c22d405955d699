#pragma once

#include <gtest/gtest.h>

#include "actors/context.hpp"
#include "sim/disk.hpp"
#include "sim/fabric.hpp"

namespace fawn::actors {

/// One node of a process that has two, in simulated time.
class NodeRig : public testing::Test, protected Router::Endpoint, protected Observer {
protected:
  NodeRig() { router.attach(neighbour, *this); }

  void deliver(const Envelope& envelope) override { delivered.push_back(envelope); }
  void on_absent(NodeId /*peer*/) override {}

  const NodeId neighbour{2};
  std::vector<Envelope> delivered;
  ActorSystem actors;
  sim::Scheduler scheduler{1};
  sim::Fabric fabric{scheduler, 1, {}};
  sim::Process process{scheduler};
  sim::Medium medium{1, {}};
  std::unique_ptr<store::Disk> disk = medium.mount(process);
  std::unique_ptr<Network> network = fabric.attach(fabric.add_machine(), process);
  Router router{process, *network, *this, {.address = {"here", 1}}};
  HostOptions options;
  NodeContext node{{actors, process, *disk, *network, *this}, options, router, 1};
};

}  // namespace fawn::actors
