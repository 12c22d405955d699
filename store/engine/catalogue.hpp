#pragma once

#include "store/engine/space.hpp"
#include "store/engine/turns.hpp"

namespace fawn::store {

/// Keeps the manifest, and removes a file only after a manifest without it is durable.
class Catalogue {
public:
  Catalogue(Core& core, Appender& log, Space& space) : core_(core), log_(log), space_(space) {}

  Manifest manifest() const;
  /// Takes a segment out of the log. No address of it may be in use.
  void retire(SegmentPtr segment);
  /// The next manifest moves the store to format 2.
  void request_conversion();

  /// The manifest on disk is out of date, or files wait for their removal.
  bool has_work() const;
  /// The partitions have changed since the last manifest. Until the next one, the index must not be
  /// saved: it may lack records that only the new partitions make void.
  bool is_stale() const { return saved_changes_ != core_.partitions.changes(); }
  /// On a full disk, gets hold of the room for the next manifest before work is done that needs it.
  Job<> prepare();
  Job<> save();
  /// Saves the manifest, and removes the files that it no longer lists.
  Job<> save_and_remove();

private:
  Job<> save_in_turn();
  Job<> remove_unlisted();

  Core& core_;
  Appender& log_;
  Space& space_;
  Turns saving_{core_};
  Turns removing_{core_};
  std::uint32_t format_wanted_ = 1;
  std::uint64_t saved_changes_ = 0;
  // Out of use, but listed in the manifest on disk.
  std::vector<SegmentPtr> retired_;
  std::vector<RunPtr> displaced_;
  // No longer listed.
  std::vector<SegmentPtr> unlisted_segments_;
  std::vector<RunPtr> unlisted_runs_;
};

}  // namespace fawn::store
