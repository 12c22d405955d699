#pragma once

#include <array>
#include <cstdint>

#include "store/io/executor.hpp"

namespace fawn::actors {

/// How busy clients keep a back-end's store. A batch counts as long as the quickest of its kind has
/// taken lately, so the time that clients wait behind a copy is not taken for theirs.
class ClientLoad {
public:
  enum class Kind : std::uint8_t { reads, writes };

  void add(Kind kind, std::size_t keys, store::Instant began, store::Instant now);
  /// From 0 to 1.
  float at(store::Instant now);

private:
  struct Batches {
    std::int64_t count = 0;
    store::Duration quickest = store::Duration::max();
  };

  store::Instant period_began_{};
  std::array<Batches, 2> batches_;
  std::int64_t keys_ = 0;
  float load_ = 0;
};

/// Holds all of a back-end's copies to Settings::copy_bytes_per_second.
class CopyCap {
public:
  void on_received(std::uint64_t bytes, std::uint64_t bytes_per_second, store::Instant now);
  /// Until the next step may start. A cap of 0 is none.
  store::Duration wait(std::uint64_t bytes_per_second, store::Instant now);

private:
  double owed_bytes_ = 0;
  store::Instant paid_at_{};
};

/// At this load a copy takes one small step at a time, so that no client waits behind much of it.
inline constexpr float heavy_load = 0.5;

/// At full load a copy has a fifth of the time. With half, a join more than doubles the clients'
/// p99 and takes over a quarter of their throughput.
inline constexpr float rest_for_work = 4;

/// The same for a stream, whose steps cost clients little. A step is slow when it has waited behind
/// their requests, so a slow one is followed by a longer rest.
float stream_rest_for_work(store::Duration work);

/// What a copy leaves to clients after a step. At full load that is `ratio_max` times the step, and
/// at a tenth of it next to nothing.
store::Duration rest_after(store::Duration work, float load, float ratio_max);

}  // namespace fawn::actors
