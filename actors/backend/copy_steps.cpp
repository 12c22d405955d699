#include "actors/backend/copy_steps.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

constexpr unsigned patience_doublings_max = 6;
constexpr std::uint64_t capped_steps_a_second = 10;

}  // namespace

CopySteps::CopySteps(const MemberPart& given, std::size_t lane)
    : MemberPart(given), sources_(range_.serving()), source_(lane) {
  std::erase(sources_, node_.id);
  if (const auto self = std::ranges::find(range_.replicas, node_.id, &Replica::node);
      self->phase == Replica::Phase::serving) {
    source_ += self - range_.replicas.begin();  // Its successor, so that a verify goes all round.
  } else {
    std::ranges::reverse(sources_);  // The tail has the fewest writes in flight to wait for.
  }
}

std::uint64_t CopySteps::next() {
  ticks_waited_ = 0;
  return number_ = ++gauges_.copy_steps;
}

void CopySteps::next_source() {
  ++source_;
  ++turns_;
}

bool CopySteps::try_another_source() {
  next_source();
  return turns_ < sources_.size();
}

bool CopySteps::times_out() {
  if (++ticks_waited_ <= node_.settings.heartbeat_misses << timeouts_) {
    return false;
  }
  timeouts_ = std::min(timeouts_ + 1, patience_doublings_max);
  return true;
}

void CopySteps::on_received(std::size_t bytes) {
  gauges_.traffic.copied_bytes += bytes;
  gauges_.cap.on_received(bytes, gauges_.part_of(node_.settings.copy_bytes_per_second),
                          node_.now());
}

void CopySteps::set_source_load(float load) {
  source_load_ = load > 0 ? std::min(load, 1.0F) : 0;
}

std::size_t CopySteps::extract_bytes() const {
  const std::size_t bytes =
      is_heavily_loaded() ? 2 * node_.limits.fetch_bytes : node_.limits.extract().bytes;
  const std::uint64_t cap = gauges_.part_of(node_.settings.copy_bytes_per_second);
  return cap == 0 ? bytes : std::min(bytes, 1 + cap / capped_steps_a_second);
}

bool CopySteps::rests(float ratio_max) {
  // A chain that takes no writes is waiting for the copy.
  return sleeps(range_.writable ? rest_after(work(), load(), ratio_max) : store::Duration{});
}

bool CopySteps::waits_for_cap() {
  const store::Duration wait =
      gauges_.cap.wait(gauges_.part_of(node_.settings.copy_bytes_per_second), node_.now());
  if (wait > store::Duration{}) {
    node_.reached(Branch::copy_capped);
  }
  return sleeps(wait);
}

bool CopySteps::sleeps(store::Duration time) {
  next();
  if (time > store::Duration{}) {
    out_.remind(std::min<store::Duration>(time, node_.settings.heartbeat),
                to_member::Resume{number_});
  }
  return time > store::Duration{};
}

}  // namespace fawn::actors
