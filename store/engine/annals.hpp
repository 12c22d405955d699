#pragma once

#include "store/log/record.hpp"

namespace fawn::store {

/// What the log holds beside records: the stamps, the memo and the handover. Compaction must log
/// each again before it removes the segment that has it.
class Annals {
public:
  const Stamps& stamps() const { return stamps_; }
  const std::string& memo() const { return memo_; }
  /// What an opening has read. They are logged again ahead of the next record.
  void restore(Stamps stamps, std::string memo) {
    stamps_ = std::move(stamps);
    memo_ = std::move(memo);
    is_owed_ = true;
  }
  /// False if that changes nothing.
  bool stamp(const Stamp& stamp) { return overlay(stamps_, stamp); }
  bool set_memo(std::string memo) { return std::exchange(memo_, std::move(memo)) != memo_; }
  /// Call for each record that is appended.
  void follow(const Head& head);

  /// The stamps and the memo must be logged before any other record.
  bool is_owed() const { return is_owed_; }
  void owe() { is_owed_ = true; }
  void note_logged(std::uint32_t segment) {
    segment_ = segment;
    is_owed_ = false;
  }
  /// Where that was last done.
  std::uint32_t segment() const { return segment_; }

  const Handover& handover() const { return handover_; }
  Place handover_place() const { return handover_place_; }
  void set_handover(Handover handover, Place place) {
    handover_ = handover;
    handover_place_ = place;
  }

private:
  Stamps stamps_;
  std::string memo_;
  bool is_owed_ = false;
  std::uint32_t segment_ = 0;
  Handover handover_;
  Place handover_place_ = 0;
};

}  // namespace fawn::store
