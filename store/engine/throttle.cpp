#include "store/engine/throttle.hpp"

#include "store/engine/garbage.hpp"

namespace fawn::store {

void Throttle::set_work(Work work) {
  work_ = work;
  core_.notify();
}

bool Throttle::allows(std::uint64_t bytes) {
  if (!is_behind_) {
    credit_ = 0;
    return true;
  }
  // A checkpoint earns nothing, so writers may run into debt by about its own size.
  const auto debt_max = static_cast<std::int64_t>(core_.index.bytes());
  if ((work_ == Work::reclaiming && credit_ < 0) ||
      (work_ == Work::checkpointing && credit_ < -debt_max)) {
    return false;
  }
  const auto slack = static_cast<std::int64_t>(garbage_slack(core_.options));
  credit_ = std::max(credit_ - static_cast<std::int64_t>(bytes), -debt_max - slack);
  return true;
}

void Throttle::earn(double bytes) {
  credit_ = std::min(credit_ + static_cast<std::int64_t>(0.9 * bytes),
                     static_cast<std::int64_t>(garbage_slack(core_.options)));
  core_.notify();
}

Job<> Throttle::pace(std::size_t bytes) {
  core_.counters.walked_bytes += bytes;
  const bool has_traffic = std::exchange(gets_when_paced_, core_.gets) != core_.gets;
  return rest(has_traffic && !is_behind_ && !core_.is_disk_full ? bytes : 0);
}

Job<> Throttle::pace_gently(std::size_t bytes, bool is_urgent) {
  const std::uint64_t calls = core_.gets + core_.counters.writes;
  const bool has_traffic = std::exchange(calls_when_paced_, calls) != calls;
  return rest(has_traffic && !is_urgent && !core_.is_disk_full ? bytes : 0);
}

Job<> Throttle::rest(std::size_t bytes) {
  const std::uint64_t rate = std::max<std::uint64_t>(core_.options.background_bytes_per_second, 1);
  co_await pause(core_.executor, Duration(bytes * std::nano::den / rate));
  if (core_.is_closing) {
    co_return Error{ErrorCode::unavailable, core_.directory.path() + " is being closed"};
  }
  co_return {};
}

}  // namespace fawn::store
