#pragma once

#include <lmdb.h>
#include <rocksdb/status.h>

#include <stdexcept>

namespace fawn::tools {

inline void require(const rocksdb::Status& status) {
  if (!status.ok()) {
    throw std::runtime_error(status.ToString());
  }
}

inline void require(int lmdb_status) {
  if (lmdb_status != MDB_SUCCESS) {
    throw std::runtime_error(mdb_strerror(lmdb_status));
  }
}

}  // namespace fawn::tools
