#pragma once

#include <unordered_map>

#include "store/log/record.hpp"

namespace fawn::store {

/// What some writes have done away with: older records of their keys, versions and arcs.
class Removals {
public:
  /// Numbers the writes, so that a read can leave out those that came after it.
  using Serial = std::uint64_t;
  static constexpr Serial now = UINT64_MAX;

  /// Of records at one position.
  struct Removal {
    Serial serial = 0;
    std::string key;  ///< Empty if damage has left only its sum, or not even that.
    std::uint32_t key_sum = unknown_key_sum;
    std::optional<Version> version;  ///< Of a forget, which names no key.

    static Removal of(const Record& record, Serial serial);
    bool covers(std::string_view other_key, std::optional<Version> other_version) const;
  };
  struct Dropped {
    Serial serial = 0;
    Arc arc;
  };

  /// A put, an erase, a forget or a drop, or what is left of one. Its key must be sound or empty.
  void add(const Record& record, Serial serial = 0);

  /// Without a version, forgets do not count.
  bool covers(Position position, std::string_view key, std::optional<Version> version,
              Serial as_of = now) const;
  /// For a record whose key is not known.
  bool covers(const Head& head) const;

  bool empty() const { return bytes_ == 0; }
  /// About the RAM that it takes.
  std::uint64_t bytes() const { return bytes_; }
  const std::unordered_multimap<Position, Removal>& records() const { return records_; }
  const std::vector<Dropped>& arcs() const { return arcs_; }

private:
  bool is_dropped(Position position, Serial as_of) const;

  std::unordered_multimap<Position, Removal> records_;
  std::vector<Dropped> arcs_;
  std::uint64_t bytes_ = 0;
};

}  // namespace fawn::store
