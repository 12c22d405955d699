#include "store/tier/rocksdb_env.hpp"

#include <rocksdb/file_system.h>

namespace fawn::store {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

/// RocksDB's errors reach the store as results in any case.
class NoTextLog final : public rocksdb::Logger {
public:
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

/// Stands for a log that could not be created. RocksDB would never recover from that error.
class NoFile final : public rocksdb::FSWritableFile {
public:
  using FSWritableFile::Append;
  IOStatus Append(const rocksdb::Slice& /*data*/, const IOOptions& /*options*/,
                  IODebugContext* /*debug*/) override {
    return IOStatus::NoSpace();
  }
  IOStatus Flush(const IOOptions& /*options*/, IODebugContext* /*debug*/) override { return {}; }
  IOStatus Sync(const IOOptions& /*options*/, IODebugContext* /*debug*/) override { return {}; }
  IOStatus Close(const IOOptions& /*options*/, IODebugContext* /*debug*/) override { return {}; }
};

/// Ends where it meets a full disk, as after a crash, and tells RocksDB nothing.
class WriteAheadLog final : public rocksdb::FSWritableFileOwnerWrapper {
public:
  WriteAheadLog(std::unique_ptr<rocksdb::FSWritableFile> file, std::atomic<bool>& has_gap)
      : FSWritableFileOwnerWrapper(std::move(file)), has_gap_(has_gap) {}

  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  IODebugContext* debug) override {
    return absorb(has_ended_ ? IOStatus::NoSpace() : target()->Append(data, options, debug));
  }
  IOStatus Append(const rocksdb::Slice& data, const IOOptions& options,
                  const rocksdb::DataVerificationInfo& /*checksum*/,
                  IODebugContext* debug) override {
    return Append(data, options, debug);
  }
  IOStatus Sync(const IOOptions& options, IODebugContext* debug) override {
    return absorb(target()->Sync(options, debug));
  }

private:
  IOStatus absorb(IOStatus status) {
    if (!status.IsNoSpace()) {
      return status;
    }
    has_ended_ = true;
    has_gap_ = true;
    return IOStatus::OK();
  }

  std::atomic<bool>& has_gap_;
  std::atomic<bool> has_ended_ = false;
};

/// ThreadSanitizer cannot see that RocksDB makes this only once, but it sees this guard.
const std::shared_ptr<rocksdb::FileSystem>& system_files() {
  static const auto files = rocksdb::FileSystem::Default();
  return files;
}

class Files final : public rocksdb::FileSystemWrapper {
public:
  explicit Files(std::atomic<bool>& has_gap)
      : FileSystemWrapper(system_files()), has_gap_(has_gap) {}

  const char* Name() const override { return "Fawn"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions& options,
                           std::unique_ptr<rocksdb::FSWritableFile>* file,
                           IODebugContext* debug) override {
    IOStatus status = target()->NewWritableFile(path, options, file, debug);
    if (!path.ends_with(".log") || !(status.ok() || status.IsNoSpace())) {
      return status;
    }
    if (!status.ok()) {
      *file = std::make_unique<NoFile>();
    }
    *file = std::make_unique<WriteAheadLog>(std::move(*file), has_gap_);
    return IOStatus::OK();
  }

private:
  std::atomic<bool>& has_gap_;
};

bool is_all_in_tables(rocksdb::DB& database) {
  const auto is_zero = [&](const std::string& property) {
    std::uint64_t count = 0;
    return database.GetIntProperty(property, &count) && count == 0;
  };
  // In this order, since records move from the first to the second.
  return is_zero(rocksdb::DB::Properties::kNumEntriesActiveMemTable) &&
         is_zero(rocksdb::DB::Properties::kNumImmutableMemTable);
}

}  // namespace

RocksDbEnv::RocksDbEnv() : env_(rocksdb::NewCompositeEnv(std::make_shared<Files>(has_gap_))) {}

void RocksDbEnv::install(rocksdb::Options& options) const {
  options.env = env_.get();
  options.info_log = std::make_shared<NoTextLog>();
}

/// A flush puts all that the log lacks in a table, and begins a new log.
rocksdb::Status RocksDbEnv::make_durable(rocksdb::DB& database) {
  if (!has_gap_.exchange(false)) {
    return {};
  }
  rocksdb::FlushOptions options;
  options.allow_write_stall = true;
  rocksdb::Status status = database.Flush(options);
  // Around a recovery from a full disk, Flush() may report success without having waited.
  if (status.ok() && !is_all_in_tables(database)) {
    status = rocksdb::Status::NoSpace("a flush has not finished");
  }
  if (!status.ok()) {
    has_gap_ = true;
  }
  return status;
}

}  // namespace fawn::store
