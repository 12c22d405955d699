#pragma once

#include <rocksdb/db.h>

#include <atomic>
#include <memory>

namespace fawn::store {

/// Keeps a full disk from two of RocksDB's files. Version 7.8 aborts when it appends to a file
/// whose last append has failed, and it does that to its text log and to its write-ahead log.
class RocksDbEnv {
public:
  RocksDbEnv();

  /// This must outlive the database.
  void install(rocksdb::Options& options) const;
  /// Call after each write. If the write-ahead log had no room for one, only this makes it durable.
  rocksdb::Status make_durable(rocksdb::DB& database);

private:
  std::atomic<bool> has_gap_ = false;
  std::unique_ptr<rocksdb::Env> env_;
};

}  // namespace fawn::store
