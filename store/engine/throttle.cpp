#include "store/engine/throttle.hpp"

#include "store/engine/garbage.hpp"

namespace fawn::store {

void Throttle::set_work(Work work) {
  work_ = work;
  core_.notify();
}

bool Throttle::allows(std::uint64_t bytes) {
  // A checkpoint earns nothing, so writers may run into debt by about its size.
  const auto debt_max = static_cast<std::int64_t>(
      std::min(core_.index.bytes() + garbage_slack(core_.options), debt_limit_));
  for (const Work work : {Work::compacting, Work::merging}) {
    Account& account = account_of(work);
    if (!account.is_behind) {
      account.credit = account.debt = 0;
    } else if (work_ == work ? account.credit < 0
                             : work_ != Work::none && account.debt >= debt_max) {
      return false;
    }
  }
  for (const Work work : {Work::compacting, Work::merging}) {
    Account& account = account_of(work);
    if (work_ == work || account.credit > 0) {
      account.credit -= static_cast<std::int64_t>(bytes);
    } else {
      account.debt = std::min(account.debt + static_cast<std::int64_t>(bytes), 2 * debt_max);
    }
  }
  return true;
}

void Throttle::earn(double bytes) {
  Account& account = account_of(work_);
  const auto earned = static_cast<std::int64_t>(account.share * bytes);
  // Writers keep a part while they pay back, so that they are slowed and not stopped.
  const std::int64_t repaid = std::min(account.debt, earned / 4 * 3);
  account.debt -= repaid;
  account.credit = std::min(account.credit + earned - repaid,
                            static_cast<std::int64_t>(garbage_slack(core_.options)));
  core_.notify();
}

Job<> Throttle::pace(std::size_t bytes) {
  core_.counters.walked_bytes += bytes;
  const bool has_traffic =
      std::exchange(gets_when_paced_, core_.counters.gets) != core_.counters.gets;
  return rest(has_traffic && !is_behind() && !core_.condition.is_disk_full() ? bytes : 0);
}

Job<> Throttle::pace_gently(std::size_t bytes, bool is_urgent) {
  const std::uint64_t calls = core_.counters.gets + core_.counters.writes;
  const bool has_traffic = std::exchange(calls_when_paced_, calls) != calls;
  is_yielding_ = has_traffic && !is_urgent && !core_.condition.is_disk_full();
  return rest(is_yielding_ ? bytes : 0);
}

Job<> Throttle::rest(std::size_t bytes) {
  const std::uint64_t rate = std::max<std::uint64_t>(core_.options.background_bytes_per_second, 1);
  co_await pause(core_.executor, Duration(bytes * std::nano::den / rate));
  if (core_.condition.is_closing()) {
    co_return Error{ErrorCode::unavailable, core_.directory.path() + " is being closed"};
  }
  co_return {};
}

}  // namespace fawn::store
