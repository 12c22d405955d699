#pragma once

#include <array>

#include "store/log/record.hpp"

namespace fawn::store {

/// Counts the records that are only in the cold store, for each of 256 equal parts of the ring.
/// Whether a write removes one is a guess, since to know would cost a seek; a census corrects it.
class Tally {
public:
  static constexpr std::size_t parts = 256;
  struct Part {
    std::uint64_t keys = 0;
    std::uint64_t bytes = 0;
    std::uint64_t doubts = 0;  ///< Reasons for a census since the last one.
  };

  static std::size_t part_of(Position position) { return position >> 56; }
  static Arc arc_of(std::size_t first, std::size_t last) {
    return {Position{first} << 56, Position{last} << 56 | position_max >> 8};
  }

  const Part& operator[](std::size_t part) const { return parts_[part]; }
  std::uint64_t keys() const { return keys_; }
  std::uint64_t bytes() const { return bytes_; }

  void set(std::size_t part, const Part& counted);
  void add(Position position, std::uint64_t bytes);
  /// With no size, one of the mean size.
  void subtract(Position position, std::optional<std::uint64_t> bytes = {});
  void doubt(Arc arc);

private:
  std::array<Part, parts> parts_{};
  std::uint64_t keys_ = 0;
  std::uint64_t bytes_ = 0;
};

/// What each batch writes to the cold store beside its records.
struct ColdState {
  std::uint64_t batches = 0;
  /// The writes before this place in the log have removed what they replace in the cold store.
  Place applied = 0;
  bool has_records = false;  ///< Or has ever had any.
  Version floor = 0;         ///< The highest for which a census has been called.
  /// Guesses, and records that expire, since a census of everything was last called.
  std::uint64_t uncertain = 0;
  Tally tally;

  std::string encode() const;
  static Result<ColdState> decode(std::string_view bytes, const std::string& path);
};

}  // namespace fawn::store
