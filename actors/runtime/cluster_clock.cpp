#include "actors/runtime/cluster_clock.hpp"

#include <algorithm>
#include <utility>

namespace fawn::actors {
namespace {

using store::Duration;

/// A process that has been silent for this long, while others answered, loses its vote.
constexpr auto reading_life = std::chrono::seconds(5);
/// A shorter step is within the margin that the stores keep.
constexpr auto leap_min = std::chrono::minutes(1);

std::int64_t unix_ms(store::WallTime time) {
  return std::chrono::floor<Milliseconds>(time.time_since_epoch()).count();
}

}  // namespace

void ClusterClock::trust_own_clock() {
  trusts_own_ = true;
  readings_.clear();
}

void ClusterClock::record(const std::vector<Peer>& witnesses, NodeId from, NodeId process,
                          store::Instant asked, store::WallTime wall) {
  const store::Instant now = executor_.now();
  const auto votes = [&](NodeId id) { return std::ranges::count(witnesses, id, &Peer::id) != 0; };
  if (!votes(from) || asked > now) {
    return;
  }
  std::erase_if(readings_, [&](const auto& old) {
    return !votes(old.first) || old.second.process == process ||
           now - old.second.taken > reading_life;
  });
  const Duration shown = wall.time_since_epoch();
  readings_[from] = {
      {shown - now.time_since_epoch(), shown - asked.time_since_epoch()}, now, process};

  // With its own vote among n others, the vote of rank k lies between the others' k - 1 and k.
  const auto bounds = [this](Duration Offsets::*side, std::size_t rank) {
    std::vector<Duration> others{Duration::min(), Duration::max()};
    for (const auto& [id, reading] : readings_) {
      others.push_back(reading.offsets.*side);
    }
    std::ranges::sort(others);
    return Offsets{others[rank], others[rank + 1]};
  };
  earliest_ = bounds(&Offsets::least, readings_.size() / 2);
  latest_ = bounds(&Offsets::most, (readings_.size() + 1) / 2);
}

bool ClusterClock::agrees_with(const ClusterClock& other) const {
  const auto is_near = [](Duration one, Duration another) {
    // Either may be an end of the range, so the difference is taken in floating point.
    using Seconds = std::chrono::duration<double>;
    return std::chrono::abs(Seconds(one) - Seconds(another)) < tolerance / 50;
  };
  const auto are_near = [&](const Offsets& one, const Offsets& another) {
    return is_near(one.least, another.least) && is_near(one.most, another.most);
  };
  return trusts_own_ == other.trusts_own_ && readings_.empty() == other.readings_.empty() &&
         are_near(earliest_, other.earliest_) && are_near(latest_, other.latest_);
}

void ClusterClock::follow(const ClusterClock& other) {
  readings_ = other.readings_;
  earliest_ = other.earliest_;
  latest_ = other.latest_;
  trusts_own_ = other.trusts_own_;
}

ClusterClock::Offsets ClusterClock::corrections(store::WallTime own) const {
  if (readings_.empty()) {
    return {};
  }
  const Duration offset = own.time_since_epoch() - executor_.now().time_since_epoch();
  const auto correction = [offset](const Offsets& bounds) {
    const Duration needed = std::clamp(offset, bounds.least, bounds.most) - offset;
    return std::chrono::abs(needed) > tolerance ? needed : Duration::zero();
  };
  return {correction(earliest_), correction(latest_)};
}

std::int64_t ClusterClock::earliest_ms() const {
  // A time of 1 stands for "at once", whatever the clocks say.
  const store::WallTime own = executor_.wall_time();
  return is_confirmed() ? unix_ms(own + corrections(own).least) : 1;
}

std::int64_t ClusterClock::latest_ms() const {
  const store::WallTime own = executor_.wall_time();
  return unix_ms(own + corrections(own).most);
}

std::int64_t ClusterClock::proven_ms() {
  const std::int64_t earliest = earliest_ms();
  const store::Instant now = executor_.now();
  const Milliseconds offset =
      Milliseconds(earliest) - std::chrono::floor<Milliseconds>(now.time_since_epoch());
  if (offset - std::exchange(last_offset_, offset) > leap_min) {
    leapt_at_ = now;
  }
  return readings_.empty() && now - leapt_at_ < probation ? 1 : earliest;
}

std::int64_t ClusterClock::skew_ms() const {
  const Duration own =
      executor_.wall_time().time_since_epoch() - executor_.now().time_since_epoch();
  std::vector<Duration> ahead_by;
  for (const auto& [id, reading] : readings_) {
    ahead_by.push_back(own - std::clamp(own, reading.offsets.least, reading.offsets.most));
  }
  if (ahead_by.empty()) {
    return 0;
  }
  // It takes more than half of the others to outvote this clock.
  std::ranges::sort(ahead_by);
  const Duration skew = std::clamp(Duration::zero(), ahead_by[(ahead_by.size() - 1) / 2],
                                   ahead_by[ahead_by.size() / 2]);
  return std::chrono::abs(skew) > tolerance ? std::chrono::round<Milliseconds>(skew).count() : 0;
}

}  // namespace fawn::actors
