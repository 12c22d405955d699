#pragma once

#include <deque>

#include "store/engine/core.hpp"
#include "store/run/encoder.hpp"

namespace fawn::store {

enum class RunHome : std::uint8_t {
  new_file,
  spare,
  whole_spare  ///< The file keeps its length, so that it can become the spare again.
};

/// Writes one run. A file that is not finished must be discarded; a crash leaves it for the next
/// opening to remove.
class RunWriter {
public:
  RunWriter(Core& core, Arc arc, Place cut, RunHome home = RunHome::new_file);

  /// In order of position. Call flush() every few hundred KiB.
  void add(const Packed& record) {
    encoder_.add(record);
    last_position_ = record.position;
  }
  /// Whether the run should end before a record at this position.
  bool is_full_before(Position position, std::uint64_t file_bytes) const;
  /// Waits while the device is behind.
  Job<> flush();
  /// Makes the file and its name durable. Null if there is no record, and so no file.
  Job<RunPtr> finish(Position last);
  Job<> discard();

private:
  Job<> open();
  Job<> write(std::size_t bytes);
  Job<> wait_for_writes(std::size_t left);

  Core& core_;
  FileName name_;
  RunHome home_;
  RunEncoder encoder_;
  Position last_position_ = 0;
  bool has_name_ = false;
  FilePtr file_;
  std::uint64_t offset_ = 0;
  std::uint64_t synced_ = 0;
  std::deque<Outcome<>> writes_;
  std::optional<Outcome<>> syncing_;
};

}  // namespace fawn::store
