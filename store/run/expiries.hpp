#pragma once

#include <cstdint>
#include <map>
#include <vector>

namespace fawn::store {

/// When some records expire: a few groups, in order of time.
struct Expiries {
  struct Group {
    std::int64_t last_ms = 0;
    std::uint64_t records = 0;
    std::uint64_t bytes = 0;
  };

  std::int64_t first_ms = INT64_MAX;
  std::vector<Group> groups;

  /// The sum of the groups that have wholly expired by then.
  Group passed(std::int64_t now_ms) const {
    Group sum;
    for (auto group = groups.begin(); group != groups.end() && group->last_ms <= now_ms; ++group) {
      sum = {group->last_ms, sum.records + group->records, sum.bytes + group->bytes};
    }
    return sum;
  }
};

/// Groups are an eighth as wide as they are far off, so a few long-lived records hide nothing.
class ExpiryCounter {
public:
  explicit ExpiryCounter(std::int64_t now_ms) : now_ms_(now_ms) {}

  void add(std::int64_t expires_ms, std::uint64_t bytes) {
    if (expires_ms == 0) {
      return;
    }
    std::uint64_t distance =
        expires_ms <= now_ms_
            ? 0
            : (static_cast<std::uint64_t>(expires_ms) - static_cast<std::uint64_t>(now_ms_)) / 512 +
                  1;
    std::uint64_t number = 0;
    for (; distance >= 16; distance /= 2) {
      number += 8;
    }
    auto& group = groups_.try_emplace(number + distance, Expiries::Group{expires_ms}).first->second;
    group = {std::max(group.last_ms, expires_ms), group.records + 1, group.bytes + bytes};
    first_ms_ = std::min(first_ms_, expires_ms);
  }

  Expiries result() const {
    Expiries expiries{first_ms_};
    for (const auto& entry : groups_) {
      expiries.groups.push_back(entry.second);
    }
    return expiries;
  }

private:
  std::int64_t now_ms_;
  std::int64_t first_ms_ = INT64_MAX;
  std::map<std::uint64_t, Expiries::Group> groups_;
};

}  // namespace fawn::store
