#pragma once

#include <span>

#include "store/log/record.hpp"

/// Which of the records at one position are current. Reads, the index and recovery all ask here.
namespace fawn::store {

/// The place of a candidate from a run: before all the log.
inline constexpr Place place_of_runs = 0;

struct Candidate {
  enum class Fate : std::uint8_t {
    current,
    replaced,  ///< By a later record of its key, or by its being a tombstone that has acted.
    /// By something that does not outlast it in the log, so it needs a tombstone of its own.
    orphaned
  };

  Place place = 0;
  Record record;
  std::uint32_t probe = 0;
  bool has_key = false;  ///< The key is whole and sound.
  Fate fate = Fate::current;
};

/// `candidates` share a position and are in log order.
void decide_fates(std::span<Candidate> candidates);

/// Whether one of the `later` candidates hides all that a tombstone hides of a run.
bool is_superseded(const Candidate& marker, std::span<const Candidate> later);

/// The tombstone that keeps a record, and every older one of its key, from coming back.
Record tombstone_for(const Head& head, Place place);

}  // namespace fawn::store
