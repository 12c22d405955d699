#include "store/engine/horizons.hpp"

namespace fawn::store {

void Horizons::drop(Drop drop) {
  sweeps_.push_back(drop);
  if (layout_.format() > 1) {
    partitions_.overlay(drop.arc, drop.horizon + 1, nullptr);
  }
}

void Horizons::on_converted() {
  for (const Drop& each : std::exchange(sweeps_, {})) {
    drop(each);
  }
}

bool Horizons::is_under_sweep(Position position, Place place) const {
  return std::ranges::any_of(sweeps_, [&](const Drop& drop) {
    return place < drop.horizon && drop.arc.contains(position);
  });
}

bool Horizons::raise_floor(Version floor) {
  if (floor <= floor_) {
    return false;
  }
  floor_ = floor;
  partitions_.forget_counts();
  return true;
}

std::int64_t Horizons::expiry_cutoff_ms() const {
  using std::chrono::milliseconds;
  return (options_.now_ms
              ? options_.now_ms()
              : std::chrono::floor<milliseconds>(executor_.wall_time().time_since_epoch())
                    .count()) -
         std::chrono::ceil<milliseconds>(options_.expiry_grace).count();
}

const RunPtr& Horizons::run_of(const Partition& partition) const {
  static const RunPtr none;
  return partition.run && partition.run->facts.version_max >= floor_ ? partition.run : none;
}

bool Horizons::needs_marker(Position position) const {
  const RunPtr& run = run_of(partitions_.at(position));
  return (run && run->filter.may_hold(position)) || partitions_.claim_in({position, position});
}

}  // namespace fawn::store
