#pragma once

#include "actors/context.hpp"

namespace fawn::actors {

/// A store that is watched for a failed or hung disk, and brought back when the disk is.
class KeptStore {
public:
  /// `on_change` is called when usable() has changed. Its users must then let go of the engine.
  KeptStore(const NodeContext& node, store::EngineOptions options, store::Task on_change);

  /// On a disk that is too full for it, this waits for room.
  void open(store::Callback<> done);
  /// Says why the store is not open yet, and calls `try_again` in a while unless it is closed.
  void wait_for_room(const Error& error, store::Task try_again);
  void close(store::Task done);
  /// A write has failed.
  void fail(const Error& error);
  void on_tick();

  bool usable() const { return usable_; }
  /// Null while it is being opened.
  const std::shared_ptr<store::Engine>& engine() const { return engine_; }
  /// Null unless it is usable.
  std::shared_ptr<store::Engine> usable_engine() const { return usable_ ? engine_ : nullptr; }

private:
  void try_to_recover();

  const NodeContext& node_;
  store::EngineOptions options_;
  store::Task on_change_;
  std::shared_ptr<store::Engine> engine_;
  bool usable_ = false;
  bool opening_ = true;
  bool closed_ = false;
  bool waited_for_room_ = false;
  unsigned ticks_unusable_ = 0;
  unsigned ticks_stalled_ = 0;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
