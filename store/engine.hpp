#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "store/io/disk.hpp"
#include "store/io/executor.hpp"
#include "store/position.hpp"
#include "store/stamp.hpp"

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

/// The current records of some positions, in order of position: see store/extract.hpp.
struct Extract {
  Position last = 0;  ///< It has all that were asked for up to here.
  std::string records;
};

/// An extract passes these only to hold all the records of one position.
struct ExtractLimits {
  std::size_t bytes = std::size_t{1} << 20;
  std::size_t records = SIZE_MAX;
};

/// A point in a store's log. Later is greater. It stays good when the store is opened again, if
/// the log was synced up to it.
using Place = std::uint64_t;

/// Where an arc may have changed, sorted and without repeats.
struct Changes {
  Position last = 0;  ///< It has all the arc's up to here.
  std::vector<Position> positions;
};

/// Fills an arc with another store's extracts. It must not outlive its engine, and nothing else
/// may write to the arc while it lives. What is not stored() when it is destroyed may be lost.
class Intake {
public:
  virtual ~Intake() = default;

  /// The records that follow those of the last call, up to `last`. One call at a time. The call
  /// that reaches the end of the arc finishes once all is on stable storage. After an error, every
  /// later call fails too; bad bytes are ErrorCode::invalid_argument.
  virtual void add(Position last, std::string_view records, Callback<> done) = 0;
  /// The arc is whole and on stable storage up to here. Reads may not see what lies beyond.
  virtual std::optional<Position> stored() const = 0;
};

/// When a store of format 1, or a new store, moves to format 2: see docs/store.md.
enum class Conversion : std::uint8_t { never, on_request, at_opening };

/// The store's budgets, and its second tier on a large, slow disk: see docs/tiering.md.
struct Tiering {
  /// Empty for one tier. A store that is opened read-only remembers where its own was.
  std::string cold_directory;
  /// What the files in EngineOptions::directory may take. With one tier, 0 is the whole disk.
  std::uint64_t flash_bytes = 0;
  /// Of RAM for the keys on flash. 0 is flash_bytes / 16 with two tiers, and under 4 B a key with
  /// one.
  std::uint64_t index_bytes = 0;
  /// Of RAM for records that were read lately; otherwise flash_bytes / 256, up to 64 MiB.
  std::optional<std::uint64_t> cache_bytes;
  bool shares_directory = false;  ///< Other stores' cold stores may be there too.
};

struct EngineOptions {
  std::string directory;
  bool create = true;  ///< Otherwise a missing store is ErrorCode::not_found.
  /// Writes finish on stable storage. Otherwise they finish in the kernel and are synced within
  /// a second.
  bool sync = true;
  /// Reads and writes of the log bypass the page cache.
  bool direct_reads = false;
  /// Changes no file. Every call that would is ErrorCode::invalid_argument.
  bool read_only = false;
  /// Opens a log with damage that cannot be tied to a key, and sets Health::incomplete. Otherwise
  /// such a log is ErrorCode::damaged.
  bool salvage = false;
  /// From 4 KiB to 1 GiB. Buffers, the space reserve and the pace of compaction and checkpoints
  /// follow from it. Segments start smaller, and reach this size as the store grows.
  std::uint64_t segment_bytes = std::uint64_t{64} << 20;
  /// The reserve for a full disk is this many files, each about as large as a segment.
  std::uint32_t reserve_pieces = 2;
  /// The caller keeps its writes within Health::room, so none is refused for want of space. One
  /// that does not fit waits until it does.
  bool rationed = false;
  /// Files kept open for reading. A store with more segments than this reopens them as it goes.
  std::uint32_t open_files_max = 512;
  /// What compaction, scrub and copy may read while gets are being served.
  std::uint64_t background_bytes_per_second = std::uint64_t{64} << 20;
  /// Compaction drops a record, and list() omits it, this long after it has expired.
  Duration expiry_grace{};
  /// Optional. The Unix time to judge expiry by, in place of the executor's.
  std::function<std::int64_t()> now_ms;
  bool stamped = false;  ///< Keeps stamps: see Engine::stamp().
  Conversion conversion = Conversion::never;
  Tiering tiering;
  /// Optional. Each is given a line for the operator: of a long opening, and of a fallback.
  std::function<void(std::string_view)> inform;
  std::function<void(std::string_view)> warn;
};

/// How many more bytes of records fit, for each kind of write.
struct Room {
  std::uint64_t puts = 0;    ///< Leaves the reserve whole. 0 while Health::full.
  std::uint64_t copies = 0;  ///< For puts that may dip into it. Leaves room to erase and compact.
  std::uint64_t erases = 0;
};

struct Health {
  /// A write or a sync failed. The engine takes no more writes until it is opened again.
  std::optional<Error> failure;
  /// Space is nearly gone: stop putting. Erases and the puts already on their way still fit.
  bool full = false;
  /// Salvage has lost records of unknown keys. Stays set on disk until accept_loss().
  bool incomplete = false;
  /// How long the oldest unfinished write or sync has taken so far. A wait for room is no stall.
  Duration stalled_for{};
  Room room;
};

/// `keys` and `live_bytes` count expired records, and those under the floor, until compaction; and
/// are estimates while `busy`. They include the cold tier's, which are an estimate
/// that a scrub corrects.
struct EngineStats {
  std::uint64_t keys = 0;
  std::uint64_t live_bytes = 0;
  std::uint64_t disk_bytes = 0;
  std::uint64_t index_bytes = 0;
  std::uint64_t queued_bytes = 0;  ///< Of writes that have not finished.
  std::uint64_t writes = 0;
  std::uint64_t syncs = 0;
  std::uint64_t device_reads = 0;
  std::uint64_t compactions = 0;  ///< Segments reclaimed.
  std::uint64_t checkpoints = 0;
  std::uint64_t segments = 0;
  std::uint64_t log_bytes = 0;
  /// Of the log, by the scrub, copy or compact() that was started last.
  std::uint64_t walked_bytes = 0;
  bool busy = false;  ///< Background work is under way.

  std::uint32_t format = 0;
  std::uint64_t runs = 0;
  std::uint64_t run_bytes = 0;
  std::uint64_t merges = 0;      ///< Runs written.
  std::uint64_t owed_bytes = 0;  ///< Of the log, that merges must move to meet the budgets.
  /// Since opening. The second over the first is the write amplification.
  std::uint64_t given_bytes = 0;  ///< Of callers' keys and values.
  std::uint64_t written_bytes = 0;
  /// What `index_bytes` and `disk_bytes` are held to. The second is 0 if only the disk limits it.
  std::uint64_t index_budget_bytes = 0;
  std::uint64_t flash_budget_bytes = 0;

  // With two tiers. `disk_bytes` and `device_reads` are then those of flash.
  std::uint64_t cold_keys = 0;  ///< That are not on flash too.
  std::uint64_t cold_disk_bytes = 0;
  std::uint64_t cold_reads = 0;   ///< Gets that the disk-presence filter let through.
  std::uint64_t cold_writes = 0;  ///< Batches.
  std::uint64_t destaged = 0;
  std::uint64_t promoted = 0;
  std::uint64_t cache_hits = 0;
};

/// Something wrong with a file, met since the store was opened.
struct Finding {
  enum class Kind : std::uint8_t {
    torn_tail,       ///< Writes that a crash interrupted. Not damage.
    rebuildable,     ///< A damaged checkpoint, summary or copy of the manifest. Costs only time.
    damaged_record,  ///< Of a known position; it may have been replaced already.
    lost_records     ///< Of unknown keys.
  };
  Kind kind = Kind::torn_tail;
  std::string file;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;
  bool operator==(const Finding&) const = default;
};

/// Receives a copy of an arc. It must not call or destroy the engine that feeds it.
struct Follower {
  /// Current records, a damaged one as `lost`, interleaved with the writes made meanwhile. Applied
  /// in order they give the arc as it is now. The views are valid during the call only.
  std::function<void(std::span<const Write>)> write;
  /// Optional if nothing is dropped meanwhile.
  std::function<void(Arc)> drop;
  /// Optional. Called after each slice of the log; the copy waits for the callback, and ends if it
  /// is given an error.
  std::function<void(Callback<>)> pace;
};

/// How far a store has got in taking over an arc from another: see store/transfer.hpp.
struct Handover {
  enum class Stage : std::uint8_t { none, copying, switched };
  Stage stage = Stage::none;
  Arc arc;
  bool operator==(const Handover&) const = default;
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

  /// Reads `arc` from its start, in order, until a limit is reached. Exact for every key that is
  /// not written while it runs. It may stop short of the limits, but always moves on.
  virtual void scan(Arc arc, ExtractLimits limits, Callback<Extract> done) = 0;
  /// The same for some positions: at least one, sorted and without repeats.
  virtual void look(std::vector<Position> positions, std::size_t bytes_limit,
                    Callback<Extract> done) = 0;
  /// Drops `arc`, and takes its new records as a stream.
  virtual std::unique_ptr<Intake> take_in(Arc arc) = 0;
  /// The keys in `arc`. Exact if nothing is written meanwhile. But if very many runs hold keys that
  /// have expired by `now_ms`, those keys are estimated.
  virtual void count(Arc arc, std::int64_t now_ms, Callback<std::uint64_t> done) = 0;

  /// Every earlier write lies before this place, and every later one at or after it.
  virtual Place log_end() const = 0;
  /// The positions in `arc` that have been written from `since` until the call, and perhaps some
  /// others. It reads only the summaries of that part of the log, and yields at most `limit`
  /// positions. ErrorCode::not_found if some of that part is gone, or has a drop in the arc.
  virtual void changes(Arc arc, Place since, std::size_t limit, Callback<Changes> done) = 0;
  /// Keeps the log from `since` on for changes(), unless the space is needed. Not stored.
  virtual void keep_log(Place since) = 0;

  /// Removes every record in `arc`, at a cost that the caller does not wait for. Cheap when the
  /// arc is already empty.
  virtual void drop(Arc arc, Callback<> done) = 0;
  /// Records with a lower version no longer exist. Not stored: set it again after opening.
  virtual void raise_floor(Version floor) = 0;
  /// Checks the whole log under the background I/O budget, and yields the damaged current records.
  virtual void scrub(Callback<std::vector<Entry>> done) = 0;

  /// Reclaims all the garbage there is now. Compaction also starts by itself.
  virtual void compact(Callback<> done) = 0;
  /// Saves the index, in the file named `checkpoint`. Checkpoints also start by themselves.
  virtual void checkpoint(Callback<> done) = 0;

  /// Feeds `follower` the records of `arc` once each, in bounded memory. It goes on receiving
  /// writes after `copied`, until end_copy(). One copy at a time.
  virtual void copy(Arc arc, Follower follower, Callback<> copied) = 0;
  virtual void end_copy() = 0;
  /// Ordered with the writes, and finishes on stable storage. `switched` is refused, as handover()
  /// shows at once, if a write has been refused for want of space since the last call.
  virtual void set_handover(Handover handover, Callback<> done) = 0;
  virtual Handover handover() const = 0;

  /// Ordered with the writes, and finishes as they do. If the disk has no room, the stamp takes
  /// effect at once and is logged ahead of the next record.
  virtual void stamp(const Stamp& stamp, Callback<> done) = 0;
  /// A store that has never been given one is Stamp::blank or Stamp::undated all over.
  virtual const Stamps& stamps() const = 0;

  /// A few bytes of the caller's own, in a store that is stamped. A new memo is logged ahead of
  /// the next record, or at close. Format 1 does not store it, and damage can empty it.
  virtual void set_memo(std::string memo) = 0;
  virtual const std::string& memo() const = 0;

  /// As in Tiering. A store with two tiers keeps the budgets that it was opened with.
  virtual void set_budgets(std::uint64_t flash_bytes, std::uint64_t index_bytes) = 0;

  /// Moves to format 2 in the background, if EngineOptions::conversion allows. Cheap to repeat.
  virtual void convert() = 0;
  virtual void accept_loss(Callback<> done) = 0;
  /// Syncs, and leaves the store quick to open.
  virtual void close(Callback<> done) = 0;

  virtual Health health() const = 0;
  virtual EngineStats stats() const = 0;
  /// The first thousand.
  virtual std::vector<Finding> findings() const = 0;
};

}  // namespace fawn::store
