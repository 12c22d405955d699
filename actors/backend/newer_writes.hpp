#pragma once

#include <set>
#include <string>

#include "actors/backend/window.hpp"

namespace fawn::actors {

/// The keys in an arc that the chain has written while the arc is being copied. Those writes are
/// newer than any copy, and win.
class NewerWrites {
public:
  explicit NewerWrites(const Window& window) : window_(window) {}

  /// Starts afresh, with the writes that are in flight.
  void watch(const Arc& arc) {
    stop();
    arc_ = arc;
    window_.for_each_key([this](std::string_view key) { note(key); });
  }
  void stop() {
    arc_.reset();
    keys_.clear();
  }
  void on_update(const Packet& update) {
    if (arc_) {
      for (const auto record : records_of(update)) {
        note(view_of(record.getKey()));
      }
    }
  }

  bool has(Position position) const {
    const auto found = keys_.lower_bound({position, {}});
    return found != keys_.end() && found->first == position;
  }
  bool overtake(const store::Write& copied) const {
    return has(copied.position) && keys_.contains({copied.position, std::string(copied.key)});
  }

private:
  void note(std::string_view key) {
    if (const Position position = store::position_of(key); arc_->contains(position)) {
      keys_.emplace(position, key);
    }
  }

  const Window& window_;
  std::optional<Arc> arc_;
  std::set<std::pair<Position, std::string>> keys_;
};

}  // namespace fawn::actors
