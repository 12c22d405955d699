#pragma once

#include "actors/context.hpp"

namespace fawn::actors {

/// Reads the wall clocks of a node's witnesses for its ClusterClock, answers those who read its
/// own, and logs a skew.
class ClockWatch {
public:
  explicit ClockWatch(NodeContext& node) : node_(node) {}

  void on_view(const View& view);
  /// A ClockRequest or a ClockReading.
  void on_packet(const Envelope& envelope);
  void on_tick();

private:
  void ask(bool everyone);
  void report_skew();

  NodeContext& node_;
  std::vector<Peer> witnesses_;
  std::optional<store::Instant> first_asked_;
  store::Instant ask_all_at_ = store::Instant::min();
  unsigned ticks_skewed_ = 0;
};

}  // namespace fawn::actors
