#include "store/engine/condition.hpp"

#include <algorithm>

namespace fawn::store {

void Condition::fail(const Error& error) {
  if (!failure_) {
    // ErrorCode::no_space would promise that nothing was changed.
    failure_ = Error{error.code == ErrorCode::damaged ? error.code : ErrorCode::io,
                     error.message + "; the store takes no writes until it is opened again"};
    on_failure_();
  }
}

bool Condition::begin_closing() {
  const bool was_open = phase_ == Phase::open;
  phase_ = was_open ? Phase::closing : phase_;
  return was_open;
}

void Condition::condemn(std::uint32_t segment, const Error& error) {
  condemned_ = segment;
  fail(error);
}

void Condition::note_outcome(const Result<>& outcome) {
  if (!outcome && outcome.error().code == ErrorCode::no_space) {
    meet_full_disk();
  }
}

void Condition::note(Finding finding) {
  constexpr std::size_t findings_max = 1000;
  if (findings_.size() < findings_max && std::ranges::count(findings_, finding) == 0) {
    findings_.push_back(std::move(finding));
  }
}

}  // namespace fawn::store
