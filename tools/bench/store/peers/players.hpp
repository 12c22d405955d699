#pragma once

#include "tools/bench/store/traces/player.hpp"

namespace fawn::tools::traces {

Figures play_on_rocksdb(const Replay& replay);
Figures play_on_berkeley_db(const Replay& replay);

// The two candidates for the cold store.
Figures destage_to_rocksdb(const std::string& directory, std::uint64_t records);
Figures destage_to_lmdb(const std::string& directory, std::uint64_t records);

}  // namespace fawn::tools::traces
