#pragma once

#include "store/run/run.hpp"

namespace fawn::store {

struct RunLayout {
  std::uint32_t page_bytes = 4096;
  /// A block ends before it would pass `block_bytes`, or half of that once it is dense.
  std::uint32_t block_bytes = 4096;
  std::uint32_t dense_records = 6;
};

/// Turns records into the bytes of a run's file. Does no I/O.
class RunEncoder {
public:
  /// The run may end anywhere in `arc`.
  RunEncoder(FileHeader header, Arc arc, Place cut, RunLayout layout, std::int64_t now_ms);

  /// In order of position.
  void add(const Packed& record);
  std::uint32_t records() const { return run_->facts.records; }
  /// About the length that the file would have if it ended now.
  std::uint64_t file_bytes() const;

  /// Does a step of the work that must come before finish(). False when none is left.
  bool fill_filter();
  /// After this, ready() holds all the rest of the file.
  RunPtr finish(Position last);

  /// The next bytes of the file. Until finish(), they are whole pages.
  std::string_view ready() const;
  void consume(std::size_t bytes);

private:
  std::uint32_t offset() const { return consumed_ + static_cast<std::uint32_t>(out_.size()); }
  void close_block();
  void guard_up_to(std::size_t end);

  std::uint64_t salt_;
  RunLayout layout_;
  RunPtr run_ = std::make_shared<Run>();
  FenceList fences_;
  ExpiryCounter expiries_;
  GuardEncoder guards_;
  std::vector<Position, RegionAllocator<Position>> positions_;
  std::size_t filtered_ = 0;

  std::string out_;
  std::uint32_t consumed_ = 0;
  std::size_t ready_ = 0;                ///< Of `out_`. The guards cover these bytes.
  std::optional<std::size_t> block_at_;  ///< In `out_`, of the open block.
  std::uint32_t block_records_ = 0;
};

}  // namespace fawn::store
