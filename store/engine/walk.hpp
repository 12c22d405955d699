#pragma once

#include "store/engine/settler.hpp"
#include "store/log/scanner.hpp"

namespace fawn::store {

/// What compaction and scrub each do with the records of a segment.
class Visitor {
public:
  virtual ~Visitor() = default;

  /// An item that is in the index and that no later record replaces, at the moment of the call.
  virtual void on_current(const Scanned& item, Address address) = 0;
  /// A tombstone that is in the index.
  virtual void on_marker(const Scanned& marker, Address) { on_other(marker); }
  virtual void on_other(const Scanned&) {}
  /// Some of the segment's bytes could not be read as records.
  virtual void on_gaps() {}
  /// The walk waits for this, and ends with its error.
  virtual Job<> after_slice(std::size_t bytes) = 0;
};

/// Visits what a segment holds at the time of the call, and pins the segment meanwhile. A record
/// that cannot be found in the log is visited as its summary describes it.
Job<> walk_segment(Core& core, Appender& log, Settler& settler, SegmentPtr segment,
                   Visitor& visitor);

/// An item as Engine::write would be given it.
Write write_of(const Record& item, bool is_sound);

}  // namespace fawn::store
