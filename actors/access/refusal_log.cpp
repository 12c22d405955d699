#include "actors/access/refusal_log.hpp"

#include <fmt/core.h>

namespace fawn::actors {

void RefusalLog::note(std::string_view kind, std::string_view detail, std::string_view node,
                      std::uint64_t count) {
  constexpr std::size_t kinds_max = 16;
  if (unreported_.size() >= kinds_max && !unreported_.contains(kind)) {
    detail = std::exchange(kind, "refused requests for other causes");
  }
  if (const auto known = unreported_.find(kind); known != unreported_.end()) {
    known->second += count;
    return;
  }
  observer_.on_log(Severity::warning, node,
                   detail.empty() ? std::string(kind) : fmt::format("{} ({})", kind, detail));
  summarize_later(unreported_.emplace(kind, count - 1).first->first, std::string(node));
}

void RefusalLog::summarize_later(const std::string& kind, const std::string& node) {
  constexpr std::chrono::seconds period{10};
  executor_.after(period, lifetime_.guard([this, kind, node, period] {
    const std::uint64_t count = std::exchange(unreported_[kind], 0);
    if (count == 0) {
      unreported_.erase(kind);
      return;
    }
    observer_.on_log(Severity::warning, node,
                     fmt::format("{} ({} more in {} s)", kind, count, period.count()));
    summarize_later(kind, node);
  }));
}

}  // namespace fawn::actors
