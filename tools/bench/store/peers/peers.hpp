#pragma once

#include "tools/bench/store/contender.hpp"

namespace fawn::tools {

/// The device's limit for a bulk load, from the `fio` program.
Contender fio_contender();
/// Adds the phase "limit": the device's limit for reads, from `fio` on Fawn's own files.
Contender with_read_limit(Contender fawn);

Contender rocksdb_contender();
Contender lmdb_contender();
Contender berkeley_db_contender();

}  // namespace fawn::tools
