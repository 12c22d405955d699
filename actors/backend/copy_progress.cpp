#include "actors/backend/copy_progress.hpp"

namespace fawn::actors {

void CopyProgress::update(const View& view, NodeId self, store::Instant now, Traffic& traffic) {
  // A node joins one VID at a time, but it is told at once to keep the ranges of them all.
  ArcSet left;
  for (const Arc& arc : view.keep) {
    left.add(arc);
  }
  bool is_copying = false;
  for (const Range& range : view.ranges) {
    const Replica* replica = range.find(self);
    if (replica != nullptr && replica->phase == Replica::Phase::serving) {
      left.remove(range.arc);
    } else if (replica != nullptr) {
      is_copying = true;
    }
  }
  if (!is_copying) {
    covered_ = {};
    began_ = recent_ = {now, traffic.copied_bytes};
    traffic.copy_bytes_left = traffic.copy_bytes_per_second = 0;
    return;
  }
  for (const Arc& arc : covered_.arcs()) {
    left.remove(arc);
  }
  if (!covered_.empty()) {
    const auto bytes = static_cast<double>(traffic.copied_bytes - began_.copied_bytes);
    traffic.copy_bytes_left =
        static_cast<std::uint64_t>(std::min(bytes * left.share() / covered_.share(), 0x1p62));
  }
  const std::chrono::duration<double> passed = now - recent_.at;
  const bool is_due = passed >= std::chrono::seconds(2);
  if (is_due || (recent_.at == began_.at && passed.count() > 0)) {
    traffic.copy_bytes_per_second = static_cast<std::uint64_t>(
        static_cast<double>(traffic.copied_bytes - recent_.copied_bytes) / passed.count());
  }
  if (is_due) {
    recent_ = {now, traffic.copied_bytes};
  }
}

}  // namespace fawn::actors
