#pragma once

#include "store/log/record.hpp"

namespace fawn::store {

/// A current record as a run or an extract holds it: with no checksums of its own, and with no
/// position where that is the hash of its key.
struct Packed {
  RecordKind kind = RecordKind::put;  ///< One that is_item().
  Position position = 0;
  std::string_view key;
  std::string_view value;
  Attributes attributes;
  std::uint32_t key_sum = unknown_key_sum;  ///< Of a record that is not a put, and so has no key.

  /// What is left of a record that is not sound has no key or value.
  static Packed of(const Record& item, bool is_sound);
  /// Its checksums are left out, but for the key's.
  Record record() const;
  void append_to(std::string& out) const;
};

/// Reads untrusted bytes. False if they do not start with a record.
bool take_packed(std::string_view& bytes, Packed& record);

}  // namespace fawn::store
