#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "store/io/disk.hpp"
#include "store/io/executor.hpp"
#include "store/position.hpp"

namespace fawn::store {

inline constexpr std::size_t key_bytes_max = 4096;
inline constexpr std::size_t value_bytes_max = std::size_t{64} << 20;

/// Names one write. The writer chooses it; the order of the log, not the version, decides which
/// record of a key is current.
using Version = std::uint64_t;

/// What a record holds beside its key and value. Fields that are zero take no space in the log.
struct Attributes {
  Version version = 0;
  std::uint64_t tag = 0;        ///< The writer's own: the cas token, where it is not the version.
  std::int64_t expires_ms = 0;  ///< Unix time; 0 is never.
  std::uint32_t flags = 0;
  std::uint8_t marks = 0;
  bool operator==(const Attributes&) const = default;
};

struct Write {
  enum class Kind : std::uint8_t {
    put,
    erase,
    /// Removes the record with this position and version, whatever its key, damaged or not.
    forget,
    /// Stands for a record that no replica can read: keys at the position that have no sound
    /// record read as damaged, until one of them is put or erased.
    lost
  };
  Kind kind = Kind::put;
  Position position = 0;  ///< position_of(key); `forget` and `lost` have no key.
  std::string_view key;
  std::string_view value;
  Attributes attributes;
};

struct Lookup {
  Position position = 0;
  std::string_view key;
  /// A longer value is answered with `too_large`, without being read in full.
  std::uint32_t value_bytes_limit = value_bytes_max;
};

/// The views are valid during the callback only.
struct Found {
  enum class Status : std::uint8_t { hit, miss, too_large, damaged, io_error };
  Status status = Status::miss;
  std::string_view key;
  std::string_view value;
  Attributes attributes;
};

/// A current record, as far as it can be named without reading it.
struct Entry {
  Position position = 0;
  Version version = 0;
  auto operator<=>(const Entry&) const = default;
};

struct EngineOptions {
  std::string directory;
  bool create = true;  ///< Otherwise a missing store is ErrorCode::not_found.
  /// Writes finish on stable storage. Otherwise they finish in the kernel and are synced within
  /// a second.
  bool sync = true;
  bool direct_reads = false;
  /// Opens a log with damage that cannot be tied to a key, and sets Health::incomplete. Otherwise
  /// such a log is ErrorCode::damaged.
  bool salvage = false;
  std::uint64_t segment_bytes = std::uint64_t{64} << 20;
  /// Compaction drops a record, and list() omits it, this long after it has expired.
  Duration expiry_grace{};
};

struct Health {
  /// A write or a sync failed. The engine takes no more writes until it is opened again.
  std::optional<Error> failure;
  /// Space is nearly gone: stop putting. Erases and the puts already on their way still fit.
  bool full = false;
  /// Salvage has lost records of unknown keys. Stays set on disk until accept_loss().
  bool incomplete = false;
  /// How long the oldest unfinished write or sync has taken so far.
  Duration stalled_for{};
};

struct EngineStats {
  std::uint64_t keys = 0;
  std::uint64_t live_bytes = 0;
  std::uint64_t disk_bytes = 0;
  std::uint64_t index_bytes = 0;
  std::uint64_t queued_bytes = 0;  ///< Of writes that have not finished.
  std::uint64_t writes = 0;
  std::uint64_t syncs = 0;
  std::uint64_t device_reads = 0;
  std::uint64_t compactions = 0;
};

/// FAWN-DS: a log and its index, on one thread. Calls take effect in the order in which they are
/// made: a read sees every earlier write, finished or not, and no later one. Arguments are copied
/// before a call returns. Callbacks never run inside a call, nor after the engine is destroyed;
/// destroying it without close() is the same as a crash. Callers bound what they have in flight.
class Engine {
public:
  static void open(Executor& executor, Disk& disk, EngineOptions options,
                   Callback<std::shared_ptr<Engine>> done);
  virtual ~Engine() = default;

  using Answers = std::function<void(std::span<const Found>)>;

  /// One answer a lookup, in order. Expired records are hits until compaction drops them.
  virtual void get(std::span<const Lookup> lookups, Answers done) = 0;
  /// Writes finish in order, and a crash keeps a prefix of them. A put or an erase replaces a
  /// damaged record at its position. ErrorCode::no_space means that none of the batch was applied.
  virtual void write(std::span<const Write> writes, Callback<> done) = 0;
  /// Finishes once every earlier write is on stable storage.
  virtual void sync(Callback<> done) = 0;

  /// The current records in `arc`, damaged ones too, sorted, without reading values. Exact for
  /// every key that is not written while it runs. The caller keeps the arc small enough.
  virtual void list(Arc arc, Callback<std::vector<Entry>> done) = 0;
  /// Reads listed records. One that has been replaced is a miss. Once `bytes_limit` is spent the
  /// rest are `too_large`; the first is always read.
  virtual void fetch(std::span<const Entry> entries, std::size_t bytes_limit, Answers done) = 0;
  /// Removes every record in `arc`, at a cost that the caller does not wait for. Cheap when the
  /// arc is already empty.
  virtual void drop(Arc arc, Callback<> done) = 0;
  /// Records with a lower version no longer exist. Not stored: set it again after opening.
  virtual void raise_floor(Version floor) = 0;
  /// Checks the whole log under the background I/O budget, and yields the damaged current records.
  virtual void scrub(Callback<std::vector<Entry>> done) = 0;

  virtual void accept_loss(Callback<> done) = 0;
  /// Syncs, and leaves the store quick to open.
  virtual void close(Callback<> done) = 0;

  virtual Health health() const = 0;
  virtual EngineStats stats() const = 0;
};

}  // namespace fawn::store
