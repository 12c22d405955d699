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

  /// Call flush() once it is_full().
  void append(std::string_view bytes) { pending_ += bytes; }
  bool is_full() const { return pending_.size() >= piece_bytes_; }
  std::uint64_t bytes() const { return offset_ + pending_.size(); }
  Job<> flush() { return write_pending(1); }
  /// Waits until all has been written, though not synced.
  Job<> finish() { return write_pending(0); }

private:
  Job<> write_pending(std::size_t writes_left);

  Executor& executor_;
  BufferPool& pool_;
  FilePtr file_;
  std::size_t piece_bytes_;
  std::basic_string<char, std::char_traits<char>, RegionAllocator<char>> pending_;
  std::uint64_t offset_ = 0;
  std::deque<Outcome<>> writes_;
};

}  // namespace fawn::store
