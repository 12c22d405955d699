#pragma once

#include <vector>

#include "store/log/directory.hpp"
#include "store/run/expiries.hpp"
#include "store/run/fences.hpp"
#include "store/run/filter.hpp"
#include "store/run/packed.hpp"
#include "store/run/shape.hpp"

/// A run is an immutable file of records, sorted by position: see docs/file-format.md.
namespace fawn::store {

/// What a run holds, which lets a merge be planned without reading it.
struct RunFacts {
  Arc arc;
  Place cut = 0;  ///< Of the partition that it was written for.
  std::uint32_t records = 0;
  std::uint32_t unsound_records = 0;
  Version version_min = UINT64_MAX;
  Version version_max = 0;
  Expiries expiries;
};

/// The records of a run that the log has replaced or erased, as far as a census has found them.
class HiddenRecords {
public:
  void add(std::uint32_t ordinal, std::uint64_t bytes, std::uint32_t records);
  /// Of those from `first` up to `end`.
  std::uint32_t count(std::uint32_t first, std::uint32_t end) const;
  std::uint64_t record_bytes() const { return record_bytes_; }
  std::size_t bytes() const { return bits_.capacity() * sizeof(std::uint64_t); }

private:
  std::vector<std::uint64_t, RegionAllocator<std::uint64_t>> bits_;
  std::uint64_t record_bytes_ = 0;
};

/// Its file is removed only when nothing else holds it.
struct Run {
  RunShape shape;
  RunFacts facts;
  Fences fences;
  Filter filter;
  HiddenRecords hidden;
  FilePtr file;
  /// Its file has damage that can be mended, so it should be written again.
  bool is_worn = false;
  /// The store has owned up to losing some of its blocks, and passes over them.
  bool is_salvaged = false;

  FileName name() const { return {FileKind::run, shape.number}; }
  std::uint64_t ram_bytes() const {
    return fences.bytes() + filter.bytes().size() + hidden.bytes();
  }
};
using RunPtr = std::shared_ptr<Run>;

constexpr std::uint64_t run_seed(std::uint64_t salt, std::uint32_t number, std::uint32_t offset) {
  return ~record_seed(salt, place_at(number, offset));
}

/// Reads the records of one block, from untrusted bytes.
class BlockCursor {
public:
  /// Nothing if the block fails its checksum.
  static std::optional<BlockCursor> open(std::string_view block, std::uint64_t seed);

  /// False at the end.
  bool next(Packed& record) {
    const std::size_t before = rest_.size();
    const bool is_taken = !rest_.empty() && take_packed(rest_, record);
    record_bytes_ = before - rest_.size();
    next_ordinal_ += is_taken ? 1 : 0;
    return is_taken;
  }
  /// How many of the run's records come before the next one.
  std::uint32_t next_ordinal() const { return next_ordinal_; }
  std::size_t record_bytes() const { return record_bytes_; }

private:
  std::string_view rest_;
  std::uint32_t next_ordinal_ = 0;
  std::size_t record_bytes_ = 0;
};

/// The payload of the block at RunShape::fences_at.
std::string encode_run_footer(const RunFacts& facts, const FenceList& fences);
/// Sets the run's facts and fences. False if the payload makes no sense.
bool decode_run_footer(std::string_view payload, Run& run);

/// The end of a run's file, from which a lost manifest can be guessed.
std::string encode_run_trailer(const ListedPartition& listing, std::uint64_t salt);
std::optional<ListedPartition> decode_run_trailer(std::string_view bytes, std::uint64_t salt);

}  // namespace fawn::store
