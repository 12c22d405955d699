#pragma once

#include <functional>

#include "store/run/run.hpp"

namespace fawn::store {

class Core;

/// Reads the files of an engine's runs, through damage, and keeps count of them.
class RunFiles {
public:
  explicit RunFiles(Core& core) : core_(core) {}

  /// Called when a run has turned out to be worn.
  Task on_wear;

  /// Reads a run's fences. ErrorCode::damaged if they are beyond mending.
  Job<RunPtr> load(RunShape shape);
  Job<> load_filter(RunPtr run);

  /// For a block that a plain read has failed to get. Nothing if it is lost, and the store has
  /// owned up to that. Otherwise a lost block is ErrorCode::damaged, and the store takes no more
  /// writes until it is opened for salvage.
  Job<std::optional<Chunk>> mend_block(RunPtr run, std::size_t block);
  /// A plain read, and then mend_block() if need be.
  Job<std::optional<Chunk>> read_block(RunPtr run, std::size_t block);
  /// Nothing if `bytes` do not start with that block, whole and sound.
  std::optional<BlockCursor> open_block(const Run& run, std::size_t block,
                                        std::string_view bytes) const;
  /// Whether some stripe has more damage than its parity can mend. Reads the whole file.
  Job<bool> has_gaps(RunPtr run);
  /// Checks every byte of the file. Calls `pace` with the bytes of each slice.
  Job<> check(RunPtr run, std::function<Job<>(std::size_t)> pace);

  /// For a run that no manifest lists, and that nothing reads.
  Job<> remove(RunPtr run);

  // The *spare* is a file as long as the longest run, so that a merge can work on a full disk.
  std::uint64_t spare_bytes() const { return spare_bytes_; }
  void adopt_spare(std::uint64_t bytes) { spare_bytes_ = bytes; }
  /// Brings it to its length, if `free_bytes` allow.
  Job<> fill_spare(std::uint64_t free_bytes);
  /// If it is shorter than this, a piece of the reserve takes its place. A crash during a merge
  /// loses it, and so does the merge of a run that another partition still uses.
  Job<> insist_on_spare(std::uint64_t bytes);
  /// Renames it. ErrorCode::no_space if there is none.
  Job<> take_spare(FileName name);
  /// Removes a run's file, or keeps it if that gives a spare that is wanted.
  Job<> recycle(FileName name);

  std::uint32_t new_number() { return ++last_number_; }
  void avoid_number(std::uint32_t number) { last_number_ = std::max(last_number_, number); }
  void note_written(std::uint64_t bytes) {
    written_bytes_ += bytes;
    disk_bytes_ += bytes;
  }
  void note_removed(std::uint64_t bytes) { disk_bytes_ -= std::min(disk_bytes_, bytes); }
  std::uint64_t written_bytes() const { return written_bytes_; }
  /// With the runs that are being written, and those that have yet to be removed.
  std::uint64_t disk_bytes() const { return disk_bytes_ + spare_bytes_; }

private:
  struct Stripe {
    std::string body;
    std::string guard;
  };

  Job<std::string> read_exactly(RunPtr run, std::uint64_t offset, std::size_t bytes);
  Job<Stripe> read_stripe(RunPtr run, std::uint64_t number);
  Job<Chunk> read_mended(RunPtr run, std::uint32_t offset, std::uint32_t end);
  Job<std::optional<Chunk>> read_sound(RunPtr run, std::uint32_t offset, std::uint32_t end);
  std::uint64_t wanted_spare_bytes() const;
  Job<> wait_for_spare();
  Job<> resize_spare(std::uint64_t bytes);
  void note_wear(Run& run, std::uint64_t offset, std::uint64_t bytes);

  Core& core_;
  std::uint32_t last_number_ = 0;
  std::uint64_t written_bytes_ = 0;
  std::uint64_t disk_bytes_ = 0;
  std::uint64_t spare_bytes_ = 0;
  /// From take_spare() until a file as long has come back: the length of the one that was taken.
  std::uint64_t lent_bytes_ = 0;
  bool is_changing_spare_ = false;
};

}  // namespace fawn::store
