#pragma once

#include <optional>

#include "store/engine/garbage.hpp"

namespace fawn::store {

/// What the log asks of a store below it (store/tier), to which compaction hands records over.
class LowerTier {
public:
  virtual ~LowerTier() = default;

  virtual Result<> admit(std::uint64_t bytes, bool has_puts) = 0;
  /// A caller's write or drop, just before it is appended.
  virtual void before_append(const Record& record) = 0;
  virtual bool lets_writes_finish() = 0;

  /// Nothing leaves the choice to plan_compaction(). Cheap enough to call after every write.
  virtual std::optional<CompactionPlan> plan() = 0;

  // The steps of one compaction, which may fail after any of them.
  virtual void begin(const Segment& victim) = 0;
  /// Offers a sound, current put. If it is taken, it stays in the index until release().
  virtual bool takes(const Record& record, Place place, Address address) = 0;
  virtual void on_moved(RecordKind kind, Place from, Place to) = 0;
  virtual Job<> after_slice() = 0;
  /// Once this has succeeded, the lower tier needs nothing in the victim.
  virtual Job<> release(Segment& victim) = 0;
};

}  // namespace fawn::store
