#pragma once

#include <deque>
#include <string>

#include "store/log/directory.hpp"

namespace fawn::store {

/// Writes a new file from start to end as background work: a piece a turn of the loop, while the
/// next is being made.
class FileWriter {
public:
  FileWriter(Executor& executor, BufferPool& pool, FilePtr file, std::size_t piece_bytes_max);

  /// Append to this, and call flush() once it is_full().
  std::string pending;

  bool is_full() const { return pending.size() >= piece_bytes_; }
  std::uint64_t bytes() const { return offset_ + pending.size(); }
  Job<> flush() { return write_pending(1); }
  /// Waits until all has been written, though not synced.
  Job<> finish() { return write_pending(0); }

private:
  Job<> write_pending(std::size_t writes_left);

  Executor& executor_;
  BufferPool& pool_;
  FilePtr file_;
  std::size_t piece_bytes_;
  std::uint64_t offset_ = 0;
  std::deque<Outcome<>> writes_;
};

}  // namespace fawn::store
