#pragma once

#include <gtest/gtest.h>

#include "actors/backend/chain_member.hpp"
#include "sim/manual_executor.hpp"

namespace fawn::actors {

inline constexpr NodeId node_a{1};
inline constexpr NodeId node_b{2};
inline constexpr NodeId node_c{3};
inline constexpr NodeId range_owner{9};

/// The whole ring, served by `chain`.
inline Range range_served_by(const std::vector<NodeId>& chain, std::uint64_t version = 1) {
  Range range{.version = Epoch{version}, .owner = range_owner, .writable = true, .holders = chain};
  for (const NodeId node : chain) {
    range.replicas.push_back({node});
  }
  return range;
}

/// node_c copies from node_b, the tail, and else from node_a.
inline Range range_joined_by_c(Replica::Phase phase = Replica::Phase::flushing) {
  Range range = range_served_by({node_a, node_b});
  range.replicas.push_back({node_c, 0, phase, Epoch{1}});
  return range;
}

inline store::Write put_of(std::string_view key, std::string_view value, store::Version version) {
  return {store::Write::Kind::put, store::position_of(key), key, value, {.version = version}};
}

inline void encode_records(const std::vector<store::Write>& writes, auto out) {
  auto records = out.initRecords(writes.size());
  for (capnp::uint i = 0; i < writes.size(); ++i) {
    encode(writes[i], records[i]);
  }
}

/// All that surrounds the rules of one member. It writes down what they do.
class Recorder : public Effects {
public:
  Recorder(NodeId self, Range its_range) : range(std::move(its_range)) {
    node.id = self;
    node.release = current_release;
  }

  MemberPart given() { return {node, range, gauges, *this}; }

  Packet packet(auto fill) const {
    PacketBuilder builder;
    fill(builder.range(range.ref()));
    return builder.finish();
  }

  Packet update(std::uint64_t sequence, const std::vector<store::Write>& writes = {}) const {
    return packet([&](auto out) {
      auto update = out.initUpdate();
      update.setSequence(sequence);
      sequence == 1 ? encode_records(writes, update.initInheritance())
                    : encode_records(writes, update);
    });
  }

  /// Takes the oldest packet of that kind for `to`, if there is one.
  Packet take(NodeId to, std::string_view kind) {
    const auto found = std::ranges::find_if(
        sent, [&](const auto& one) { return one.first == to && one.second.kind() == kind; });
    if (found == sent.end()) {
      return {};
    }
    Packet taken = found->second;
    sent.erase(found);
    return taken;
  }

  /// Takes the oldest job of that kind, if there is one.
  template <class Job>
  std::optional<Job> take() {
    const auto found = std::ranges::find_if(
        jobs, [](const auto& job) { return std::holds_alternative<Job>(job); });
    if (found == jobs.end()) {
      return std::nullopt;
    }
    Job taken = std::get<Job>(*found);
    jobs.erase(found);
    return taken;
  }

  /// Clients have kept the store busy all the time.
  void load_fully() {
    const store::Instant began = node.now();
    time.advance(std::chrono::seconds(1));
    gauges.load.at(node.now());
    gauges.load.add(ClientLoad::Kind::writes, 1, began, node.now());
    time.advance(std::chrono::seconds(1));
  }

  void send(NodeId to, const Packet& packet) override { sent.emplace_back(to, packet); }
  void tell_managers(const Command& command) override { commands.push_back(command); }
  void ask_storage(to_storage::Job&& job) override { jobs.push_back(std::move(job)); }
  void remind(store::Duration delay, MemberMessage /*message*/) override {
    delays.push_back(delay);
  }
  void report_copied() override { ++copies_reported; }
  void doubt(NodeId peer) override { doubted.insert(peer); }
  void want_lease() override { ++leases_wanted; }
  void doubt_grantors() override {}
  void bequeath(const to_member::Retire& /*to*/, std::shared_ptr<const Legacy> left) override {
    legacy = std::move(left);
  }

  sim::ManualExecutor time;
  Observer observer;
  HostOptions options;
  NodeFacts node{time, observer, options};
  Range range;
  Gauges gauges;

  std::vector<std::pair<NodeId, Packet>> sent;
  std::vector<Command> commands;
  std::vector<to_storage::Job> jobs;
  std::vector<store::Duration> delays;
  std::set<NodeId> doubted;
  unsigned copies_reported = 0;
  unsigned leases_wanted = 0;
  std::shared_ptr<const Legacy> legacy;
};

}  // namespace fawn::actors
