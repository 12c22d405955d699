#pragma once

#include "store/engine.hpp"
#include "store/log/directory.hpp"

namespace fawn::store {

/// What has gone wrong with an engine, and how near it is to its end.
class Condition {
public:
  /// `on_failure` is called once.
  explicit Condition(Task on_failure) : on_failure_(std::move(on_failure)) {}

  const std::optional<Error>& failure() const { return failure_; }
  /// The first failure stands.
  void fail(const Error& error);

  bool is_closing() const { return phase_ != Phase::open; }
  bool is_closed() const { return phase_ == Phase::closed; }
  /// False if that has begun already.
  bool begin_closing();
  void finish_closing() { phase_ = Phase::closed; }

  /// Records of unknown keys have been lost.
  bool is_incomplete() const { return is_incomplete_; }
  void set_incomplete(bool is_incomplete) { is_incomplete_ = is_incomplete; }
  /// A segment whose summary and log are both damaged, which only recovery can deal with.
  std::optional<std::uint32_t> condemned() const { return condemned_; }
  void condemn(std::uint32_t segment, const Error& error);
  /// A summary has been rebuilt in RAM, and is to be written again.
  void note_rebuilt_summary() { has_rebuilt_summary_ = true; }
  bool take_rebuilt_summary() { return std::exchange(has_rebuilt_summary_, false); }

  /// As Space last found it.
  bool is_disk_full() const { return is_disk_full_; }
  void set_disk_full(bool is_full) { is_disk_full_ = is_full; }
  /// Whoever meets a full disk says so, and Space then looks at it again.
  void meet_full_disk() { has_met_full_disk_ = true; }
  void note_outcome(const Result<>& outcome);
  bool has_met_full_disk() const { return has_met_full_disk_; }
  bool take_met_full_disk() { return std::exchange(has_met_full_disk_, false); }

  const std::vector<Finding>& findings() const { return findings_; }
  void note(Finding finding);
  void note(Finding::Kind kind, FileName file, std::uint64_t offset = 0, std::uint64_t bytes = 0) {
    note({kind, file.text(), offset, bytes});
  }

private:
  enum class Phase : std::uint8_t { open, closing, closed };

  Task on_failure_;
  std::optional<Error> failure_;
  Phase phase_ = Phase::open;
  bool is_incomplete_ = false;
  bool has_rebuilt_summary_ = false;
  bool is_disk_full_ = false;
  bool has_met_full_disk_ = false;
  std::optional<std::uint32_t> condemned_;
  std::vector<Finding> findings_;
};

}  // namespace fawn::store
