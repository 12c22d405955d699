#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "sim/disk.hpp"
#include "sim/disk_image.hpp"

namespace fawn::sim {

class DiskProcess;

struct Medium::State {
  struct PlannedCut {
    std::uint64_t after_step;
    store::Task then;
  };

  DiskDice dice;
  DiskBehaviour behaviour;
  DiskCounters counters;
  DirectoryTree tree;
  Hang hang = Hang::nothing;
  std::optional<PlannedCut> planned_cut;
  std::vector<DiskProcess*> processes;
  mutable std::uint64_t countings = 0;

  /// Removed files count for as long as they are open.
  std::uint64_t used_bytes(std::string_view path) const;
  std::uint64_t free_bytes(std::string_view path) const;
  bool is_on_cold_volume(std::string_view path) const;
  void crash_processes();
  void cut_power();
};

/// What one process has in flight, open and locked on a Medium.
class DiskProcess : public std::enable_shared_from_this<DiskProcess> {
public:
  enum class Kind { look, change, sync };

  DiskProcess(std::shared_ptr<Medium::State> medium, store::Executor& executor);

  Medium::State& medium() const { return *medium_; }
  store::Executor& executor() const { return executor_; }

  /// After a delay, calls `effect` with the medium and passes its result to `done`.
  template <class T, class Effect>
  void start(Kind kind, store::Callback<T> done, Effect effect) {
    enqueue({kind, [this, done = std::move(done), effect = std::move(effect)](bool report) {
               Result<T> result = effect(*medium_);
               if (report) {
                 done(std::move(result));
               }
             }});
  }

  void opened(const Inode& inode);
  void closed(const Inode& inode);
  const std::vector<const Inode*>& open_files() const { return open_files_; }
  /// Null if the directory is locked already.
  std::shared_ptr<void> lock(const std::shared_ptr<Inode>& directory);

  void retry_hung_operations();
  void crash();

private:
  struct Operation {
    Kind kind;
    std::function<void(bool report)> run;
  };

  void enqueue(Operation operation);
  void schedule(std::uint64_t id, Kind kind);
  void finish(std::uint64_t id);

  std::shared_ptr<Medium::State> medium_;
  store::Executor& executor_;
  bool alive_ = true;
  std::uint64_t next_id_ = 0;
  std::map<std::uint64_t, Operation> in_flight_;
  std::vector<std::uint64_t> hung_;
  std::vector<const Inode*> open_files_;
  std::vector<std::pair<std::shared_ptr<Inode>, std::weak_ptr<void>>> locks_;
};

}  // namespace fawn::sim
