#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "actors/observer.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// Logs what strangers can cause at will, without letting them flood the log: the first of a kind
/// at once, and a count of the rest every ten seconds.
class RefusalLog {
public:
  RefusalLog(store::Executor& executor, Observer& observer)
      : executor_(executor), observer_(observer) {}

  /// `detail`, such as the peer, is shown for the first. Past a few kinds at once, the rest are
  /// counted as one.
  void note(std::string_view kind, std::string_view detail = {}, std::string_view node = {},
            std::uint64_t count = 1);

private:
  void summarize_later(const std::string& kind, const std::string& node);

  store::Executor& executor_;
  Observer& observer_;
  std::map<std::string, std::uint64_t, std::less<>> unreported_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
