#pragma once

#include <array>
#include <span>
#include <string>
#include <vector>

#include "store/log/buffer_pool.hpp"
#include "store/log/record.hpp"

/// A summary names a segment's records in order of position, so that an arc can be listed, and the
/// index rebuilt, without reading the log.
namespace fawn::store {

struct SummaryEntry {
  Position position = 0;
  Version version = 0;
  /// The expiry of an item, the horizon of a tombstone, the stage of a handover.
  std::uint64_t detail = 0;
  std::uint32_t offset = 0;
  std::uint32_t record_bytes : 28 = 0;
  std::uint32_t kind_number : 4 = 0;

  static SummaryEntry of(const Head& head, Place place);
  RecordKind kind() const { return static_cast<RecordKind>(kind_number); }
  std::int64_t expires_ms() const { return static_cast<std::int64_t>(detail); }
  /// A stand-in for a head that cannot be read, in which a put has become `damaged`.
  Head head() const;

  bool operator==(const SummaryEntry&) const = default;
  bool operator<(const SummaryEntry& other) const {
    return position != other.position ? position < other.position : offset < other.offset;
  }
};

/// The summary of a segment that is still in RAM, as short sorted runs: no step sorts it all. A
/// full run is kept encoded, in less than half the space.
class SummaryRuns {
public:
  /// The pool need last only while entries are added.
  explicit SummaryRuns(BufferPool* pool = nullptr) : pool_(pool) {}

  /// In log order.
  void add(const SummaryEntry& entry);

  std::size_t size() const { return full_.size() * run_entries + open_.size(); }
  std::size_t run_count() const { return full_.size() + (open_.empty() ? 0 : 1); }
  /// Appends a run's entries within `arc`, sorted. Yields a `from` that spares the search for a
  /// later arc.
  std::size_t collect(std::size_t run, Arc arc, std::vector<SummaryEntry>& out,
                      std::optional<std::size_t> from = {}) const;

private:
  static constexpr std::size_t run_entries = 1024;
  static constexpr std::size_t mark_entries = 32;

  struct Run {
    std::string_view bytes;
    std::array<std::uint16_t, run_entries / mark_entries> marks{};  ///< Offsets of entries.
  };

  void close_run();

  BufferPool* pool_;
  std::vector<Run> full_;
  std::vector<SummaryEntry> open_;
  std::vector<std::shared_ptr<char>> memory_;
  std::span<char> unused_;
};

/// Where a block of a summary file starts.
struct Fence {
  Position first = 0;
  std::uint32_t offset = 0;
};

/// One fence a block, and a last one at the footer's own offset.
using SummaryFooter = std::vector<Fence>;

/// Turns runs into a summary file, a slice at a time.
class SummaryEncoder {
public:
  SummaryEncoder(const SummaryRuns& runs, FileHeader header);

  bool is_done() const { return done_; }
  void append_slice(std::string& out);

private:
  void append_entries(std::span<const SummaryEntry> entries, std::string& out);
  void append_footer(std::string& out);

  const SummaryRuns& runs_;
  FileHeader header_;
  SummaryFooter footer_;
  std::vector<std::size_t> reached_;  ///< In each run.
  std::vector<SummaryEntry> entries_;
  std::uint32_t offset_ = 0;
  Position next_ = 0;
  Position step_;
  bool done_ = false;
};

constexpr std::uint64_t summary_seed(std::uint64_t salt, std::uint32_t segment) {
  return record_seed(salt, place_at(segment, 0));
}

/// A summary file ends with the offset of its footer, in this many bytes.
inline constexpr std::size_t summary_trailer_bytes = 4;

/// `bytes` start at `offset`, where the trailer says that the footer is.
std::optional<SummaryFooter> decode_summary_footer(std::string_view bytes, std::uint32_t offset,
                                                   std::uint64_t seed);
/// Appends the entries within `arc` of whole blocks. False if one is damaged.
bool decode_summary_blocks(std::string_view bytes, std::uint64_t seed, Arc arc,
                           std::vector<SummaryEntry>& out);

}  // namespace fawn::store
