#pragma once

#include <map>

#include "store/engine.hpp"
#include "store/log/manifest.hpp"

namespace fawn::store {

class Core;

/// Files of zeros that hold room for the time when the disk is full.
///
/// Room that is given back to the file system goes to whoever asks first. So a *piece* of the
/// reserve is not removed to make room: it is renamed, and becomes a segment's file. A compacted
/// segment's file becomes a piece in the same way. Only the small file that pays for a new manifest
/// is given back, a block at a time.
class Reserve {
public:
  explicit Reserve(Core& core) : core_(core) {}

  /// A file that is on the disk already.
  void adopt(FileName name, std::uint64_t bytes) { files_[name.number] = bytes; }
  /// How many it should have. A store with runs has one more, which erases leave to compaction.
  std::uint32_t pieces() const;
  std::uint64_t disk_bytes() const;
  /// What the log can have of it.
  std::uint64_t piece_bytes() const;
  /// The length of the piece that house() would use, or 0 if none is long enough.
  std::uint64_t piece_for(std::uint64_t bytes) const;
  /// It has a piece of this length, and another besides.
  bool can_part_with(std::uint64_t bytes) const;

  /// Brings the pieces to `piece_bytes` each, as far as `free_bytes` allow.
  Job<> fill(std::uint64_t piece_bytes, std::uint64_t free_bytes);
  /// Replaces a segment's file with a piece of at least `bytes`, which starts with the first
  /// `kept_bytes` of `file` and goes on with zeros. Yields the piece's length. After
  /// ErrorCode::no_space the segment's file is as it was.
  Job<std::uint64_t> house(FileName segment, FilePtr file, std::uint32_t kept_bytes,
                           std::uint64_t bytes);
  /// Renames a piece of at least `bytes`, and yields its length.
  Job<std::uint64_t> part_with(std::uint64_t bytes, FileName name);
  /// Removes a segment or a run that the manifest no longer lists, or keeps its file if a piece is
  /// missing.
  Job<> recycle(FileName segment);
  /// Takes room that the store has just given back, if the reserve is short, before others take it.
  Job<> take_back(std::uint64_t bytes);
  /// Gives some room back to the file system. ErrorCode::no_space if there is none left.
  Job<> give_up(std::uint64_t bytes);
  /// Gets hold of the room for a manifest, so that the next save_manifest() is sure of it.
  Job<> prepare_manifest(std::uint64_t bytes);
  /// It has the room that the last manifest gave back.
  bool holds_manifest_room() const { return holds_manifest_room_; }
  /// Another program is always quicker to take that room, so no piece is risked for it any more.
  bool keeps_losing_races() const { return races_lost_ >= 8; }
  /// Makes room for it if need be.
  Job<> save_manifest(const Manifest& manifest);

private:
  class Turn;

  std::uint64_t step_bytes() const;
  bool has_all_pieces() const;
  std::uint32_t number_of_piece_for(std::uint64_t bytes) const;
  Job<> wait_for_turn();
  Job<> resize(std::uint32_t number, std::uint64_t bytes);
  Job<> copy_to_draft(FileName segment, FilePtr file, std::uint32_t bytes);
  Job<> turn_into_piece(FileName segment);

  Core& core_;
  /// Lengths, by number. Number 0 is the file for manifests, and the rest are the pieces.
  std::map<std::uint32_t, std::uint64_t> files_;
  std::uint64_t wanted_piece_bytes_ = 0;
  FilePtr manifest_draft_;
  unsigned races_lost_ = 0;  ///< In a row, for room that was given up for a manifest.
  bool holds_manifest_room_ = false;
  bool is_in_use_ = false;
};

/// The unit in which a store thinks of free space: a megabyte, or a segment if that is less.
std::uint64_t space_step_bytes(const EngineOptions& options);

/// Overwrites the bytes from `first` up to `end`, and syncs the file.
Job<> write_zeros(Core& core, File& file, std::uint64_t first, std::uint64_t end);

}  // namespace fawn::store
