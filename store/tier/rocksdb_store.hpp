#pragma once

#include "store/tier/cold_store.hpp"

namespace fawn::store {

/// Runs `work` on another thread, and `then` on the caller's, where both are destroyed. Does
/// neither once the caller's disk is gone.
using Offload = std::function<void(Task work, Task then)>;

void open_rocksdb(const ColdOptions& options, const Offload& offload,
                  Callback<std::shared_ptr<ColdStore>> done);

}  // namespace fawn::store
