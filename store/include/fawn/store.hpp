#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fawn/result.hpp"

namespace fawn {

/// A persistent, unordered map in one directory, which one Store at a time may have open. Keys are
/// 1 B to 4 KiB and values up to 64 MiB, of any bytes. Any number of threads may call at once.
/// Calls block, keep no reference to their arguments, and see every write that has returned.
class Store {
public:
  struct Options {
    bool create = true;  ///< Make a missing store; its parent directory must exist.
    /// Writes return once on stable storage; concurrent ones share a sync. Otherwise they outlive
    /// the process at once, and a power cut within a second.
    bool sync = true;
    bool direct_io = false;  ///< Bypass the page cache.
    bool io_uring = true;    ///< Where it is allowed. Otherwise a pool of threads does the I/O.
    /// A directory on a large, slow disk, for what does not fit in `flash_bytes`, which it needs.
    /// A store that has had one does not open without it.
    std::string cold_directory;
    std::uint64_t flash_bytes = 0;  ///< What the store's own directory may take; 0 for the disk.
    /// Of RAM for the keys on flash. 0 is 4 B a key, or flash_bytes / 16 with a cold directory.
    std::uint64_t index_bytes = 0;
  };
  using Expiry = std::optional<std::chrono::system_clock::time_point>;
  struct Item {
    std::string_view key;
    std::string_view value;
    Expiry expires;  ///< From then on the key is absent.
  };
  /// Nothing for an absent key. A record that cannot be read is an error, never an older value.
  using Value = Result<std::optional<std::string>>;
  /// The keys whose position_of() is from `first` to `last`, both included.
  struct Range {
    std::uint64_t first = 0;
    std::uint64_t last = UINT64_MAX;
  };
  struct Stats {
    std::uint64_t keys, live_bytes;         ///< With expired keys, until they are compacted away.
    std::uint64_t disk_bytes, index_bytes;  ///< On the device, and in RAM.
    std::uint64_t writes, syncs, device_reads;  ///< Since opening.
    /// The cold directory's. Its keys are an estimate, and are part of `keys`.
    std::uint64_t cold_keys, cold_disk_bytes, cold_reads;
    std::uint64_t owed_bytes;     ///< Of the log, that merges have yet to move to runs.
    std::uint64_t written_bytes;  ///< To the store's own directory, since opening.
    bool busy;                    ///< With background work. Until then, `keys` may be an estimate.
  };

  /// Recovers from any crash. Fails with not_found, locked, foreign, newer_format, damaged or io.
  static Result<Store> open(const std::string& directory);
  static Result<Store> open(const std::string& directory, const Options& options);
  /// Opens a store that has this one's options and shares its lock, so that keys can move. It
  /// shares the cold directory too, and has a flash size of its own.
  Result<Store> open_neighbour(const std::string& directory);
  /// No other call may be running, and later ones fail. The destructor closes, but cannot report.
  Result<> close();
  Store(Store&&) noexcept;
  Store& operator=(Store&&) noexcept;
  ~Store();

  Value get(std::string_view key);
  /// One answer a key, in order. The reads go to the device together.
  std::vector<Value> multi_get(std::span<const std::string_view> keys);

  /// After invalid_argument, no_space or unavailable, nothing was written. After any other error
  /// the write may or may not survive, and no more are taken until the store is opened again.
  Result<> put(std::string_view key, std::string_view value, Expiry expires = {});
  /// Applied in order. A crash keeps a prefix of the batch.
  Result<> multi_put(std::span<const Item> items);
  /// An absent key is no error. Works on a disk that is too full for puts.
  Result<> erase(std::string_view key);
  /// Returns once every earlier write is on stable storage.
  Result<> sync();

  /// Visits each key once, in no order, until `visit` returns false; a key written meanwhile may
  /// be left out. `visit` may get, put and erase. Damage is reported after the sound keys.
  Result<> scan(const std::function<bool(const Item&)>& visit);

  /// Moves a range to a neighbour that has no key in it, beside reads and writes. This store
  /// serves the range until one atomic switch; then it answers unavailable and `to` serves it.
  /// After a crash or an error, repeat the call before using the range.
  Result<> split(Range range, Store& to);
  Result<> merge(Range range, Store& from) { return from.split(range, *this); }
  /// A hash of the key, which no release will change.
  static std::uint64_t position_of(std::string_view key);

  /// Both also happen by themselves. One reclaims space; the other shortens recovery.
  Result<> compact();
  Result<> checkpoint();
  /// Zeros once closed.
  Stats stats() const;

private:
  class Implementation;
  explicit Store(std::unique_ptr<Implementation> implementation);
  std::unique_ptr<Implementation> implementation_;
};

}  // namespace fawn
