#pragma once

#include "actors/context.hpp"

namespace fawn::actors {

/// The actor of one token. It takes its chain members through their joins, one copy at a time, and
/// tells the managers of each that is done until the map shows it.
class VidActor final : public Behavior<VidMessage> {
public:
  explicit VidActor(NodeContext& node) : node_(node) {}
  void receive(VidMessage& message) override;

private:
  struct Join {
    to_vid::Joining joining;
    bool started = false;
    Packet report;  ///< Once it has finished.
  };

  void supervise(std::vector<to_vid::Joining> members);
  void on_copied(const to_vid::Copied& copied);
  void start_next();
  void report(const Join& join);

  NodeContext& node_;
  std::vector<Join> joins_;
  bool ticking_ = false;
};

}  // namespace fawn::actors
