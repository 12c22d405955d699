#pragma once

#include "store/engine/core.hpp"

/// How stamps lie in the log. Each segment starts with all of them, and each change follows in its
/// place, so the last segment alone gives them back.
namespace fawn::store {

/// The value of a record that holds every stamp. Format 1 cannot have a memo.
std::string encode_stamps(const Stamps& stamps, std::string_view memo);
/// The value of a record that holds one change.
std::string encode_change(const Stamp& stamp);
/// It is a handover record, which states the handover again, with a value.
Record stamp_record(const Handover& handover, std::string_view value);

/// Restores Core::annals. If damage leaves them in doubt, the whole store is Stamp::undated.
Job<> load_stamps(Core& core, Place log_end);

}  // namespace fawn::store
