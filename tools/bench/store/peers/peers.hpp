#pragma once

#include "tools/bench/store/contender.hpp"
#include "tools/bench/store/traces/player.hpp"

namespace fawn::tools {

/// The device's limit for a bulk load, from the `fio` program.
Contender fio_contender();
/// Adds the phase "limit": the device's limit for reads, from `fio` on Fawn's own files.
Contender with_read_limit(Contender fawn);

Contender rocksdb_contender();
Contender lmdb_contender();
Contender berkeley_db_contender();

Figures play_on_rocksdb(const traces::Replay& replay);
Figures play_on_berkeley_db(const traces::Replay& replay);

// The two candidates for the cold store.
Figures destage_to_rocksdb(const std::string& directory, std::uint64_t records);
Figures destage_to_lmdb(const std::string& directory, std::uint64_t records);

}  // namespace fawn::tools
