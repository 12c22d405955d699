#pragma once

#include "store/engine/settler.hpp"

/// A checkpoint is the index as it was at some place in the log, less records that later ones had
/// replaced by the time their page was written. Replaying the log from that place completes it.
namespace fawn::store {

/// No segment may be retired meanwhile, and no drop may be waiting for its sweep at the start.
Job<> save_checkpoint(Core& core, Appender& log, Settler& settler);

/// Rebuilds an index from the blocks of a checkpoint, for the segments that are in `segments`.
class CheckpointParser {
public:
  /// A file may name windows up to `windows_max`, which bounds the memory that it can claim.
  CheckpointParser(SegmentTable& segments, std::uint32_t windows_max)
      : segments_(segments), windows_max_(windows_max) {}

  /// False if the payload makes no sense.
  bool parse_block(std::string_view payload);
  bool is_complete() const { return log_end.has_value(); }

  Place replay_from = 0;
  Handover handover;
  Place handover_place = 0;
  Shelves pages;
  /// The log must reach this far for the checkpoint to be true.
  std::optional<Place> log_end;

private:
  bool parse_start(Decoder& in);
  bool parse_segment(Decoder& in);
  bool parse_page(Decoder& in);
  bool parse_finish(Decoder& in);

  SegmentTable& segments_;
  std::uint32_t windows_max_;
  std::size_t page_count_ = 0;
  struct Tally {
    std::uint32_t slot_limit = 0;  ///< The first slot that is to be replayed instead.
    std::uint32_t kept = 0;
  };
  std::vector<Tally> tallies_;  ///< By window.
};

/// Yields where to replay from. On an error the index is left empty.
Job<Place> load_checkpoint(Core& core, Place log_end);

}  // namespace fawn::store
