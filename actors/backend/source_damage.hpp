#pragma once

#include <map>
#include <set>
#include <span>

#include "actors/backend/member_part.hpp"

namespace fawn::actors {

/// The records of one slice that a copy by digests lacks, and has found damaged on its sources.
/// It decides what a join does about them.
class SourceDamage : MemberPart {
public:
  enum class Remedy {
    offer,    ///< This donor's state of their keys is to replace them.
    wait,     ///< Another node may have them, or the managers may make this one a donor.
    give_up,  ///< They are lost.
  };

  /// What this replica has in the slice.
  struct Own {
    const store::Stamps& stamps;
    std::span<const store::Entry> extra;  ///< The records that the source lacks.
  };

  explicit SourceDamage(const MemberPart& given) : MemberPart(given) {}

  /// A slice may be wider each time that it is begun, so what is known of each record is kept.
  void begin_slice() { records_.clear(); }
  void end_slice();
  void add(const store::Entry& entry, NodeId source);
  const std::vector<store::Entry>& records() const { return records_; }
  /// An offer has been taken for the last of them.
  void on_offer_taken();

  /// One that has not answered, or was asked for a narrower slice, may still have them.
  bool is_on_all(std::size_t sources) const;
  /// `untried` is as in Fetched. It may ask the managers for a mending.
  Remedy find_remedy(const Own& own, bool untried);

private:
  bool is_holder() const;
  bool may_mend(const Own& own, bool untried) const;
  bool has_replaced_all(const Own& own) const;
  bool awaits_a_holder() const;
  bool awaits_another_source() const;

  const store::Instant born_ = node_.now();
  std::vector<store::Entry> records_;
  std::map<store::Entry, std::set<NodeId>> sources_;
  std::set<store::Entry> offered_for_;
};

}  // namespace fawn::actors
