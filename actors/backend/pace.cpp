#include "actors/backend/pace.hpp"

#include <algorithm>
#include <utility>

namespace fawn::actors {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr std::chrono::milliseconds load_period{200};
/// However cheap a key is, it waits if it comes during a step of a copy. At one key in this time
/// even the shortest step holds some up, so that counts as full load.
constexpr std::chrono::microseconds time_for_a_key{400};
constexpr Seconds quick_step{0.002};
/// The time that a step takes counts towards the cap, up to this much.
constexpr Seconds cap_credit{0.1};
/// A timer is not much more exact.
constexpr std::chrono::microseconds rest_min{100};

}  // namespace

void ClientLoad::add(Kind kind, std::size_t keys, store::Instant began, store::Instant now) {
  at(now);
  Batches& batches = batches_[static_cast<std::size_t>(kind)];
  ++batches.count;
  batches.quickest = std::min<store::Duration>(batches.quickest, now - began);
  keys_ += static_cast<std::int64_t>(keys);
}

float ClientLoad::at(store::Instant now) {
  if (now - period_began_ >= load_period) {
    Seconds busy = std::exchange(keys_, 0) * time_for_a_key;
    for (const Batches& batches : std::exchange(batches_, {})) {
      busy += Seconds(batches.quickest) * batches.count;
    }
    load_ = static_cast<float>(std::min(busy / (now - std::exchange(period_began_, now)), 1.0));
  }
  return load_;
}

void CopyCap::on_received(std::uint64_t bytes, std::uint64_t bytes_per_second, store::Instant now) {
  wait(bytes_per_second, now);
  owed_bytes_ += static_cast<double>(bytes);
}

store::Duration CopyCap::wait(std::uint64_t bytes_per_second, store::Instant now) {
  const auto rate = static_cast<double>(bytes_per_second);
  const Seconds passed = now - std::exchange(paid_at_, now);
  owed_bytes_ =
      rate == 0 ? 0 : std::max(owed_bytes_ - rate * passed.count(), -rate * cap_credit.count());
  return owed_bytes_ < 1 ? store::Duration{}
                         : std::chrono::ceil<store::Duration>(Seconds(owed_bytes_ / rate));
}

float stream_rest_for_work(store::Duration work) {
  return std::clamp(static_cast<float>(Seconds(work) / quick_step), 1.0F, rest_for_work);
}

store::Duration rest_after(store::Duration work, float load, float ratio_max) {
  const auto rest =
      std::chrono::duration_cast<store::Duration>(Seconds(work) * ratio_max * load * load);
  return rest < rest_min ? store::Duration{} : rest;
}

}  // namespace fawn::actors
