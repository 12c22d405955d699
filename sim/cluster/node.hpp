#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "sim/cluster/cores.hpp"

namespace fawn::sim {

struct MessageCount {
  std::uint64_t messages = 0;
  std::uint64_t bytes = 0;
};

/// One run of a Fawn process. Destroying it kills it.
struct HostProcess {
  HostProcess(World& world, MachineId machine, Medium& medium, actors::Observer& observer,
              const ProcessTiming& timing, unsigned shards)
      : threads(world, machine, medium, observer, timing, shards) {}

  /// Fails the run, with `name` in the reason, if the host cannot start.
  void start(World& world, actors::HostOptions options, std::string_view name);

  Threads threads;
  std::unique_ptr<actors::Host> host;
};

/// A machine, its disk, and the one Fawn process on it, which may have lodgers. A call that makes
/// no sense in the present state, such as pausing a process that is down, does nothing.
class Node final : actors::Observer {
public:
  enum class Entry {
    found,   ///< With --bootstrap.
    join,    ///< With --join.
    invited  ///< With neither.
  };
  using Seeds = std::function<std::vector<actors::Address>()>;

  Node(World& world, NodeSpec spec, Entry entry, Seeds seeds);
  ~Node() override;

  /// With `take_over`, as the only manager, after the majority has been lost for good.
  void start(bool take_over = false);
  /// Restarts a process that has not found its cluster, if the addresses it was given have changed.
  void renew_seeds();
  /// SIGKILL: the page cache survives, and the kernel closes the connections.
  void kill();
  /// SIGTERM.
  void stop();
  void cut_power();
  /// Cuts it in the middle of a later disk operation.
  void cut_power_after(std::uint64_t disk_steps);
  /// Kills the process and empties the disk. It will start as a newcomer.
  void wipe();
  /// Kills the process, which never starts again.
  void destroy();
  void pause();
  /// One of its threads gets no CPU until resume(). False if it has only one.
  bool stall_a_thread();
  void resume();
  /// For its next process.
  void set_shards(unsigned shards) { shards_ = shards; }
  void set_wall_error(Duration error);
  /// Kills the process, which will start at the new address.
  void move_to(const std::string& host);
  /// Ends the faults of the disk, but not the damage that they did.
  void repair_disk();
  /// Returns the file. If that is in the control store and the process then refuses to go on, the
  /// disk is wiped.
  std::optional<std::string> flip_random_bit(std::string_view path_part);
  /// Those of its flips that were in a sorted run.
  std::uint64_t run_flips() const { return run_flips_; }
  /// The operator has asked for its removal.
  void mark_leaving() { leaving_ = true; }
  void mark_invited() { entry_ = Entry::join; }

  actors::HostOptions host_options() const;
  const NodeSpec& spec() const { return spec_; }
  const std::string& name() const { return spec_.name; }
  MachineId machine() const { return machine_; }
  actors::Address address() const { return {host_name_, 7411}; }
  actors::Address memcached_address() const { return {host_name_, 11211}; }
  actors::Address resp_address() const { return {host_name_, 6379}; }
  Medium& disk() { return medium_; }
  const DiskCounters& disk_counters() const { return medium_.counters(); }
  /// None until a process has started on the present disk.
  actors::NodeId id() const { return ids_.front(); }
  /// Its own, and then its lodgers'.
  const std::vector<actors::NodeId>& ids() const { return ids_; }
  /// Null unless the process is past Observer::on_started().
  actors::Host* host() const;
  unsigned shards() const { return shards_; }
  /// The store that has `key`. Null unless it is a back-end whose stores are open.
  std::shared_ptr<store::Engine> store_of(std::string_view key) const;
  /// Those that are open, its lodgers' included.
  std::multimap<actors::NodeId, actors::OpenStore> data_stores() const;
  bool running() const { return life_ != nullptr; }
  bool paused() const;
  /// It has been told to stop, and has yet to exit.
  bool stopping() const;
  bool leaving() const { return leaving_; }
  /// It has left the cluster, and starts no more.
  bool retired() const { return retired_; }
  /// One of the data stores' counters, summed over every life.
  std::uint64_t total_of(std::uint64_t store::EngineStats::*counter) const;
  /// How often a data store that had keys in format 1 has been found in format 2.
  std::uint64_t conversions() const;
  /// Its next process converts its stores.
  void lift_format() { keeps_format_ = false; }
  bool keeps_format() const { return keeps_format_; }
  /// The errors of its wall clock at every moment when that was set, or started or ceased to drift.
  std::vector<Duration> wall_errors() const;
  /// The errors that it was set to while no other machine was in the cluster.
  const std::set<Duration>& lone_wall_errors() const { return lone_wall_errors_; }
  const MessageCount& control_sent() const { return control_sent_; }

private:
  struct Life;

  std::uint64_t disk_troubles() const;
  std::function<void(const actors::Outcome&)> on_eviction(const std::string& key);
  void note_wall_error();
  void note_error_if_alone();
  void end_life(const char* state);
  /// A process cannot be destroyed from inside one of its tasks. This freezes it until it can be.
  void exit_then(Task then);

  void on_started() override;
  void on_fatal(const Error& error) override;
  void on_removed() override;
  void on_log(actors::Severity severity, std::string_view node, std::string_view text) override;
  void on_epoch(actors::NodeId node, actors::Epoch epoch) override;
  void on_stage(const actors::Arc& range, std::string_view stage) override;
  void on_branch(actors::Branch branch) override;
  void on_message(actors::NodeId from, actors::NodeId to, std::string_view kind, bool control,
                  std::size_t bytes) override;
  void on_queue(std::string_view name, std::size_t depth, std::size_t limit) override;

  World& world_;
  NodeSpec spec_;
  Entry entry_;
  Seeds seeds_;
  MachineId machine_;
  std::string host_name_;
  Medium medium_;
  std::vector<actors::NodeId> ids_{actors::NodeId::none};
  bool leaving_ = false;
  bool retired_ = false;
  bool control_damaged_ = false;
  bool keeps_format_ = false;
  bool has_started_ = false;
  unsigned shards_;
  std::uint64_t run_flips_ = 0;
  std::set<actors::NodeId> unconverted_;  ///< Its stores that were closed with keys in format 1.
  std::uint64_t earlier_conversions_ = 0;
  Duration wall_error_{};
  std::vector<Duration> earlier_wall_errors_;
  std::set<Duration> lone_wall_errors_;
  std::vector<store::EngineStats> earlier_stats_;
  MessageCount control_sent_;
  std::unique_ptr<Life> life_;
};

}  // namespace fawn::sim
