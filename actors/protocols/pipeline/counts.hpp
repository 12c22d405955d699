#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <vector>

namespace fawn::actors {

/// What a process counts of its memcached and Redis clients. Each `_misses` follows its `_hits`.
enum class Count : std::uint8_t {
  // Of connections.
  accepted,
  rejected,
  shed,  ///< Closed for sitting on memory that others waited for.
  wrong_passwords,
  bytes_read,
  bytes_written,
  // Of memcached's commands.
  get_hits,
  get_misses,
  touch_hits,
  touch_misses,
  erase_hits,
  erase_misses,
  increment_hits,
  increment_misses,
  decrement_hits,
  decrement_misses,
  cas_hits,
  cas_misses,
  cas_mismatches,
  sets,
  stored,
  flushes,
  too_large,
  failures,
  // Of Redis's.
  commands,
  keyspace_hits,
  keyspace_misses,
};

/// Each shard counts on a sheet of its own, and any thread may add the sheets up.
class ClientCounts {
  static constexpr auto kinds = static_cast<std::size_t>(Count::keyspace_misses) + 1;
  using Numbers = std::array<std::atomic<std::uint64_t>, kinds>;

public:
  class alignas(64) Sheet {
  public:
    /// Only its shard writes to it, so this needs no locked instruction.
    void add(Count count, std::uint64_t more = 1) {
      std::atomic<std::uint64_t>& number = numbers_[static_cast<std::size_t>(count)];
      number.store(number.load(std::memory_order_relaxed) + more, std::memory_order_relaxed);
    }

  private:
    friend class ClientCounts;
    Numbers numbers_{};
  };

  explicit ClientCounts(unsigned shards = 1) : sheets_(shards) {}

  unsigned shards() const { return sheets_.size(); }
  Sheet& sheet(unsigned shard) { return sheets_.at(shard); }

  std::uint64_t total(Count count) const {
    const auto index = static_cast<std::size_t>(count);
    const std::uint64_t zero = zeros_[index];
    return sum(index) - zero;
  }

  /// As memcached's `stats reset`, which leaves Redis's counts alone.
  void reset() {
    for (std::size_t index = 0; index < static_cast<std::size_t>(Count::commands); ++index) {
      zeros_[index] = sum(index);
    }
  }

  std::atomic<std::size_t> open{0};        ///< Connections.
  std::atomic<std::uint64_t> sessions{0};  ///< Numbers those of Redis clients.

private:
  std::uint64_t sum(std::size_t index) const {
    std::uint64_t total = 0;
    for (const Sheet& sheet : sheets_) {
      total += sheet.numbers_[index].load(std::memory_order_relaxed);
    }
    return total;
  }

  std::vector<Sheet> sheets_;
  Numbers zeros_{};
};

}  // namespace fawn::actors
