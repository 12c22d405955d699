#pragma once

#include <vector>

#include "store/log/directory.hpp"
#include "store/log/record.hpp"

namespace fawn::store {

struct Scanned {
  Record record;
  std::uint32_t offset = 0;
  bool head_is_sound = true;
  std::string_view raw;  ///< The whole record, as far as the file has it.

  bool is_sound() const { return head_is_sound && record.is_sound(); }
  /// Whether a write that was interrupted explains the state of the record.
  bool looks_torn() const;
};

using ScannedRecords = std::vector<Scanned, RegionAllocator<Scanned>>;

/// Bytes that are neither a record nor filler.
struct Gap {
  std::uint32_t from = 0;
  std::uint32_t to = 0;
  bool looks_torn = false;
  bool is_zeros = true;
};

/// Splits a segment into records, a piece at a time, and finds its footing again after damage.
class SegmentParser {
public:
  SegmentParser(std::uint64_t salt, std::uint32_t segment) : salt_(salt), segment_(segment) {}

  /// `bytes` start at offset(). Consumes what it can, and yields how many bytes it must be given
  /// at least to go on.
  std::size_t parse(std::string_view bytes, bool is_last, ScannedRecords& records);

  std::uint32_t offset() const { return offset_; }
  bool met_end_record() const { return met_end_; }
  const std::vector<Gap>& gaps() const { return gaps_; }

private:
  bool in_gap() const { return !gaps_.empty() && gaps_.back().to == offset_; }
  void skip_word(std::string_view word);

  std::uint64_t salt_;
  std::uint32_t segment_;
  std::uint32_t offset_ = FileHeader::bytes;
  bool met_end_ = false;
  bool gap_has_hole_ = false;
  std::vector<Gap> gaps_;
};

/// Reads a segment from start to end, one chunk ahead of its caller.
class Scanner {
public:
  using Read = std::function<Job<Chunk>(std::uint64_t offset, std::size_t bytes)>;

  Scanner(Read read, SegmentParser parser, std::uint64_t limit, std::size_t chunk_bytes)
      : read_(std::move(read)),
        parser_(std::move(parser)),
        limit_(limit),
        chunk_bytes_(chunk_bytes) {
    records_.reserve(std::min<std::uint64_t>(chunk_bytes, limit) / (head_bytes_min + 1));
  }

  bool is_done() const { return done_; }
  /// Replaces records().
  Job<> advance();
  const ScannedRecords& records() const { return records_; }
  const SegmentParser& parser() const { return parser_; }

private:
  std::size_t wanted(std::size_t at_least) const;

  Read read_;
  SegmentParser parser_;
  std::uint64_t limit_;
  std::size_t chunk_bytes_;
  std::size_t asked_ = 0;
  bool done_ = false;
  Chunk chunk_;
  ScannedRecords records_;
  Job<Chunk> next_;
};

}  // namespace fawn::store
