#pragma once

#include "tools/bench/store/contender.hpp"

namespace fawn::tools {

/// The device's own limits, from the `fio` program.
Contender fio_contender();
Contender rocksdb_contender();
Contender lmdb_contender();
Contender berkeley_db_contender();

}  // namespace fawn::tools
