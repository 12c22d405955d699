#include "actors/access/refusal_log.hpp"

#include <fmt/core.h>

namespace fawn::actors {

void RefusalLog::note(std::string_view kind, std::string_view detail) {
  if (const auto known = unreported_.find(kind); known != unreported_.end()) {
    ++known->second;
    return;
  }
  observer_.on_log(Severity::warning, "",
                   detail.empty() ? std::string(kind) : fmt::format("{} ({})", kind, detail));
  summarize_later(unreported_.emplace(kind, 0).first->first);
}

void RefusalLog::summarize_later(const std::string& kind) {
  constexpr std::chrono::seconds period{10};
  executor_.after(period, lifetime_.guard([this, kind, period] {
    const std::uint64_t count = std::exchange(unreported_[kind], 0);
    if (count == 0) {
      unreported_.erase(kind);
      return;
    }
    observer_.on_log(Severity::warning, "",
                     fmt::format("{} ({} more in {} s)", kind, count, period.count()));
    summarize_later(kind);
  }));
}

}  // namespace fawn::actors
