#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "store/io/disk.hpp"
#include "store/io/executor.hpp"

namespace fawn::sim {

/// How a Medium behaves. May be changed at any time.
struct DiskBehaviour {
  /// An operation takes from half to one and a half times its latency, so that operations
  /// overtake each other. With zero they finish in order, and no time passes.
  store::Duration latency = std::chrono::microseconds(100);
  store::Duration sync_latency = std::chrono::microseconds(500);

  /// Chances of EIO, from 0 to 1. A failed write may be made in part. A failed sync may give up
  /// the unsynced bytes for good: reads see them until the next power cut.
  double read_errors = 0;
  double write_errors = 0;
  double sync_errors = 0;

  /// The default is never used up, so no write to such a disk pays for counting its files.
  static constexpr std::uint64_t ample_bytes = std::uint64_t{1} << 40;
  std::uint64_t capacity_bytes = ample_bytes;
  /// If set, the directories whose names start with `cold` are on a second volume of this size.
  std::optional<std::uint64_t> cold_capacity_bytes;
  /// A cold store finds no room to compact, though its batches fit.
  bool refuses_compaction = false;
};

enum class Hang { nothing, syncs, everything };

struct DiskCounters {
  std::uint64_t steps = 0;  ///< Operations that change the disk, syncs included.
  std::uint64_t reads = 0;
  std::uint64_t bytes_read = 0;
  std::uint64_t open_files = 0;
  std::uint64_t open_files_peak = 0;

  std::uint64_t read_errors = 0;
  std::uint64_t write_errors = 0;
  std::uint64_t sync_errors = 0;
  std::uint64_t no_space_errors = 0;
  std::uint64_t hung_operations = 0;
  std::uint64_t bit_flips = 0;
  std::uint64_t power_cuts = 0;
  std::uint64_t lost_sectors = 0;  ///< Unsynced writes to a sector that a power cut undid.
  std::uint64_t torn_files = 0;    ///< Files that kept some such writes and lost others.
  std::uint64_t lost_names = 0;    ///< Creates, renames and removes that a power cut undid.
};

/// One machine's drive and page cache, in memory. The same seed and calls give the same results.
/// It starts with an empty root directory; "a/b", "/a/b" and "./a/b" are one path.
class Medium {
public:
  explicit Medium(std::uint64_t seed, DiskBehaviour behaviour = {});
  Medium(const Medium&) = delete;
  Medium& operator=(const Medium&) = delete;
  ~Medium();

  /// One process's view. Destroying it is a crash of that process: the page cache stays, locks
  /// go, no callback runs, and each change in flight is made or not.
  std::unique_ptr<store::Disk> mount(store::Executor& executor);

  DiskBehaviour& behaviour();
  const DiskCounters& counters() const;

  /// Crashes every mount, whose calls do nothing from then on. Whatever was not synced is kept,
  /// lost, torn between 512-byte sectors or kept out of order. A new mount works at once.
  void cut_power();
  /// Lets `steps` more steps finish, cuts the power during the next, and then calls `then`.
  void cut_power_after(std::uint64_t steps, store::Task then = {});
  void cancel_power_cut();
  /// Holds operations back until a later call lets them go.
  void hang(Hang what);
  /// Crashes every mount and leaves the drive empty.
  void wipe();
  /// Flips a random written bit in a file whose path contains `path_part`, and names the file.
  /// A * in that stands for any text.
  std::optional<std::string> flip_random_bit(std::string_view path_part = {});

  // A test's own access: immediate, durable and free of faults.
  /// The path of every file, sorted, with no leading slash.
  std::vector<std::string> files() const;
  /// Of the volume that `path` is on.
  std::uint64_t used_bytes(std::string_view path = "/") const;
  /// The file must exist, here and in flip_bit() and remove_file().
  std::string read_file(const std::string& path) const;
  void flip_bit(const std::string& path, std::uint64_t offset, unsigned bit = 0);
  /// Every read of the sector that holds this byte fails from now on.
  void break_sector(const std::string& path, std::uint64_t offset);
  void remove_file(const std::string& path);
  /// Makes missing directories too.
  void write_file(const std::string& path, std::string_view bytes);

  struct State;

private:
  std::shared_ptr<State> state_;
};

}  // namespace fawn::sim
