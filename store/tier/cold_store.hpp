#pragma once

#include "store/engine.hpp"

namespace fawn::store {

struct ColdKey {
  Position position = 0;
  std::string key;
  auto operator<=>(const ColdKey&) const = default;
};

struct ColdRecord {
  Position position = 0;
  std::string key;
  std::string value;
  Attributes attributes;

  /// About what it would take in the log.
  std::uint64_t bytes() const { return 32 + key.size() + value.size(); }
};

struct ColdAnswer {
  Found::Status status = Found::Status::miss;
  std::string value;
  Attributes attributes;
};

/// Takes effect in the order of its fields, all or nothing.
struct ColdBatch {
  std::vector<Arc> drops;
  std::vector<ColdKey> erases;
  std::vector<ColdRecord> puts;
  std::string state;  ///< The caller's own, for ColdStore::opened_state().
};

struct ColdPage {
  std::vector<ColdRecord> records;
  std::vector<Arc> gaps;  ///< Where damage may hide records.
  std::vector<Arc> rest;  ///< What was not read.
};

struct ColdOptions {
  enum class Mode : std::uint8_t {
    create,  ///< In an empty directory.
    write,
    read,
    salvage  ///< Reads what is left of a store that the other modes find damaged.
  };
  std::string directory;
  Mode mode = Mode::write;
  bool direct_reads = false;
  /// Sets the size of its buffers and caches, which do not grow with the number of keys.
  std::uint64_t buffer_bytes = 0;
};

/// A map on a slow disk, sorted by position and then by key. Disk::open_cold() makes one. No call
/// blocks, callbacks run as a Disk's do, and calls in flight take effect in any order.
class ColdStore {
public:
  virtual ~ColdStore() = default;

  /// ColdBatch::state of the last batch before the opening; empty if there is none to be read.
  virtual const std::string& opened_state() const = 0;
  virtual std::uint64_t disk_bytes() const = 0;
  /// The most that a compaction may write before it frees anything.
  virtual std::uint64_t compaction_bytes() const { return 0; }
  /// They were asked for, and the file system does not have them.
  virtual bool lacks_direct_reads() const { return false; }

  /// The disk-presence filter, in RAM: true for every key that is held, and seldom for another.
  virtual bool may_hold(Position position, std::string_view key) = 0;
  /// One answer a key, in order. A key that damage may hide is `damaged`.
  virtual void get(std::vector<ColdKey> keys,
                   std::function<void(std::vector<ColdAnswer>)> done) = 0;
  /// Reads the arcs in turn, and stops after the position at which `bytes_limit` is spent.
  virtual void scan(std::vector<Arc> arcs, std::size_t bytes_limit, Callback<ColdPage> done) = 0;

  /// Finishes on stable storage. One at a time. After ErrorCode::no_space it may be repeated, and
  /// reads may see it meanwhile.
  virtual void apply(std::shared_ptr<const ColdBatch> batch, Callback<> done) = 0;
  /// Gives back the space of what has been erased.
  virtual void compact(Callback<> done) = 0;
  /// Frees the directory. Later reads and writes fail.
  virtual void close(Callback<> done) = 0;
};

}  // namespace fawn::store
