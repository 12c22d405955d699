#pragma once

#include "actors/backend/member_part.hpp"

namespace fawn::actors {

/// One sequence of the steps of a copy: whom it asks, how long it waits, and when it rests.
class CopySteps : MemberPart {
public:
  /// Sequences with different values of `lane` start with different sources.
  explicit CopySteps(const MemberPart& given, std::size_t lane = 0);

  /// From here on, answers to earlier steps are late.
  std::uint64_t next();
  std::uint64_t number() const { return number_; }

  std::size_t sources() const { return sources_.size(); }
  NodeId source() const { return sources_[source_ % sources_.size()]; }
  void next_source();
  /// The source cannot help. Turns to the next, and is false if each has had its chance.
  bool try_another_source();
  /// A step has got the copy further.
  void on_progress() { timeouts_ = turns_ = 0; }
  /// At each tick while an answer is awaited. The wait doubles each time that it is true.
  bool times_out();

  /// Counts an answer of a join, for the status and the cap.
  void on_received(std::size_t bytes);
  void set_source_load(float load);
  store::Duration work() const { return node_.now() - work_began_; }
  bool is_heavily_loaded() const { return load() >= heavy_load; }
  /// What to ask for in one extract.
  std::size_t extract_bytes() const;

  void begin_work() { work_began_ = node_.now(); }
  /// Begins a step that leaves clients their share of the time since begin_work(): up to
  /// `ratio_max` times as much. If it is true, to_member::Resume ends that step.
  bool rests(float ratio_max);
  /// The same, until the node's joins are within their cap.
  bool waits_for_cap();

private:
  float load() const { return std::max(source_load_, gauges_.load.at(node_.now())); }
  bool sleeps(store::Duration time);

  std::vector<NodeId> sources_;
  std::size_t source_ = 0;
  std::size_t turns_ = 0;  ///< To another source, since the last progress.
  std::uint64_t number_ = 0;
  unsigned ticks_waited_ = 0;
  unsigned timeouts_ = 0;
  float source_load_ = 0;
  store::Instant work_began_ = node_.now();
};

}  // namespace fawn::actors
