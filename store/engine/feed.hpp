#pragma once

#include "store/engine.hpp"
#include "store/job.hpp"

namespace fawn::store {

/// Writes what a copy yields into another engine, and slows the copy to that engine's pace.
class Feed {
public:
  explicit Feed(Engine& to) : to_(to) {}

  /// Valid while this lives.
  Follower follower() {
    return {[this](std::span<const Write> writes) { write(writes); },
            [this](Arc arc) { to_.drop(arc, on_stored(0)); },
            [this](Callback<> resume) {
              resume_ = std::move(resume);
              resume_if_ready();
            }};
  }

  /// Waits until all that was fed is on stable storage.
  Job<> finish() {
    FAWN_TRY(co_await call(&Engine::sync, to_));
    co_return result_;
  }

private:
  void write(std::span<const Write> writes) {
    std::uint64_t bytes = 0;
    for (const Write& write : writes) {
      bytes += sizeof write + write.key.size() + write.value.size();
    }
    queued_bytes_ += bytes;
    to_.write(writes, on_stored(bytes));
  }

  Callback<> on_stored(std::uint64_t bytes) {
    return lifetime_.guard([this, bytes](const Result<>& stored) {
      queued_bytes_ -= bytes;
      if (result_ && !stored) {
        result_ = stored;
      }
      resume_if_ready();
    });
  }

  void resume_if_ready() {
    constexpr std::uint64_t queued_bytes_max = 256 << 10;
    if (resume_ && queued_bytes_ <= queued_bytes_max) {
      std::exchange(resume_, {})(result_);
    }
  }

  Engine& to_;
  std::uint64_t queued_bytes_ = 0;
  Result<> result_;
  Callback<> resume_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
