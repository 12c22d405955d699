#pragma once

#include "actors/node/clock_watch.hpp"
#include "actors/node/crew.hpp"
#include "actors/node/data_opener.hpp"
#include "actors/node/readings.hpp"
#include "actors/node/registration.hpp"
#include "actors/node/seeker.hpp"

namespace fawn::actors {

/// The actor of one identity in the cluster. It takes the node from its directory to a place in the
/// map, and answers what is asked of the node as a whole.
class Node final : public Behavior<NodeMessage> {
public:
  /// `on_progress` is called when started(), serving() or removed() may have changed.
  Node(Shards& shards, const HostOptions& host, const NodeOptions& options, Router& router,
       std::uint64_t seed, store::Task on_progress);
  void receive(NodeMessage& message) override;
  void on_malformed(const std::string& line) override { context_.warn(line); }

  /// First step: afterwards state() is known.
  void load(const store::Callback<>& done) { directory_.open_control(done); }
  /// Second step. `neighbours` are the managers on this host. `saved` is called once the state is.
  void start(ClusterId cluster, const std::vector<NodeId>& neighbours, store::Task saved);
  // The steps of a planned stop, in order.
  /// Has the managers give its ranges to others, and serves until they have.
  void hand_over(store::Task done);
  bool resign() { return crew_.resign(); }
  void stop(store::Task done);
  void add_seed(const Address& address) { seeker_.add_seed(address); }
  void on_refused(const Address& address, const Error& error);

  NodeState& state() { return directory_.state; }
  const NodeOptions& options() const { return options_; }
  ShardCrews& crews() { return crews_; }
  const ClusterMap* leading_map() const { return crew_.leading_map(); }
  const std::shared_ptr<const View>& view() const { return registration_.view(); }

  bool started() const;
  bool serving() const;
  bool removed() const { return phase_ == Phase::removed; }
  /// As in NodeReadings.
  std::string_view obstacle() const;
  void read(std::function<void(NodeReadings)> done);
  void overview(store::Callback<Overview> done);

private:
  enum class Phase {
    opening,
    waiting,   ///< For a cluster: from its seeds, or by invitation.
    adopting,  ///< Writes down the cluster that it has found.
    registering,
    registered,
    removed,
    stopped
  };

  void enter(Phase phase);
  void begin_work();
  void begin_session();
  void become_removed();
  void fail(const Error& error);
  void on_tick();
  void on_unwatched(unsigned ticks);
  void on_packet(const Envelope& envelope);
  void on_directory(schema::Message::Directory::Reader directory);
  void on_view(NodeId leader, View view);
  void adopt(NodeId leader, const View& view);
  void ask_to_stop() const;
  void withdraw();
  void report_room();
  bool takes_writes() const;
  void look_for_rival(const Address& address, store::Task if_none);
  void on_request(NodeId client, schema::Request::Reader request);
  void answer_poll(NodeId leader, schema::Message::Poll::Reader poll);
  Routes routes_after(Epoch known) const;

  bool placed() const { return phase_ == Phase::registered; }
  bool in_cluster() const { return placed() || phase_ == Phase::registering; }
  bool is_lonely() const { return placed() && ticks_unwatched_ != 0; }

  NodeContext context_;
  const NodeOptions& options_;
  store::Task on_progress_;
  Phase phase_ = Phase::opening;
  unsigned ticks_registering_ = 0;
  unsigned ticks_unwatched_ = 0;  ///< As the heartbeat actor last said.
  bool looking_for_rival_ = false;
  bool was_full_ = false;
  store::Task on_handed_over_;  ///< Set while it waits for that.
  NodeDirectory directory_;
  Seeker seeker_{context_, directory_};
  ClockWatch clock_watch_{context_};
  ManagerCalls manager_calls_{context_};
  Crew crew_{context_, options_, directory_, self, [this] { return crews_.are_prompt(); }};
  ShardCrews crews_;
  DataOpener opener_;
  Registration registration_{context_, options_, directory_, crews_};
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
