#pragma once

#include "sim/disk.hpp"
#include "store/tier/cold_store.hpp"

namespace fawn::sim {

/// Stands in for RocksDB: a map, and a journal of its batches on `disk`. So it is as slow, full or
/// faulty as the disk is, and a power cut takes what was not synced.
void open_journalled_map(store::Executor& executor, store::Disk& disk,
                         const DiskBehaviour& behaviour, const store::ColdOptions& options,
                         store::Callback<std::shared_ptr<store::ColdStore>> done);

}  // namespace fawn::sim
