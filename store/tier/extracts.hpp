#pragma once

#include "store/engine.hpp"
#include "store/job.hpp"

namespace fawn::store {

/// Engine::scan, look and count for a store whose records lie in no one order: it lists a slice of
/// the ring, and then fetches what it has listed.
class ListedExtracts {
public:
  explicit ListedExtracts(Engine& engine) : engine_(engine) {}

  Job<Extract> scan(Arc arc, ExtractLimits limits);
  Job<Extract> look(std::vector<Position> positions, std::size_t bytes_limit);
  Job<std::uint64_t> count(Arc arc, std::int64_t now_ms);

private:
  Job<Extract> fetch(std::vector<Entry> entries, Position last, ExtractLimits limits);

  Engine& engine_;
  /// The part of the ring that the keys seem to lie on, going by the last listing.
  double share_ = 1.0 / 64;
};

/// An intake that goes through the log.
std::unique_ptr<Intake> intake_by_writes(Executor& executor, Engine& engine, Arc arc);

}  // namespace fawn::store
