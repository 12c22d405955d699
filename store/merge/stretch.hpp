#pragma once

#include "store/engine/gather.hpp"
#include "store/engine/precedence.hpp"

namespace fawn::store {

/// The current records of a part of one partition: its run, overlaid with its tail. What is read is
/// chosen when the stretch is made, so later writes and merges do not affect it.
class Stretch {
public:
  enum class Scope : std::uint8_t { arc, positions };
  struct Limits {
    std::size_t bytes = 0;
    std::size_t log_reads = 0;
  };
  struct Current {
    Packed record;
    bool is_in_run = false;
  };
  /// A record of the run that the tail has replaced or erased.
  struct Hidden {
    std::uint32_t ordinal = 0;
    std::uint32_t bytes = 0;
  };

  /// Takes as much of the start of `arc` as the limits allow, and starts to read. `positions` are
  /// sorted, and lie in the arc. For Scope::arc they must include all that the tail has there.
  Stretch(Core& core, Gatherer& gatherer, Arc arc, std::span<const Position> positions,
          Limits limits, Scope scope);

  Position last() const { return arc_.last; }
  const RunPtr& run() const { return run_; }

  /// Waits for the reads. What follows is valid after this.
  Job<> resolve();
  /// In order, without those that have lapsed.
  std::vector<Current> records;
  std::vector<Hidden> hidden;
  std::uint64_t log_records = 0;
  std::uint64_t log_bytes = 0;
  std::uint64_t run_bytes = 0;

private:
  struct Reads final : Gather {
    void finish() override { std::exchange(wake, {})(); }
    Task wake;
  };
  struct Written {
    Position position = 0;
    std::pair<std::uint32_t, std::uint32_t> probes;
  };
  struct Blocks {
    std::size_t first = 0;
    std::size_t last = 0;
    std::uint32_t probe = 0;
  };
  struct Stored {
    Packed record;
    Hidden whereabouts;
  };

  void limit_to_blocks(std::size_t bytes);
  Job<> decode_blocks(Blocks blocks);
  /// False if the bytes have no sound head.
  bool add_candidate(Position position, std::uint32_t probe, std::string_view bytes);
  Job<> add_unreadable(Position position, std::uint32_t probe);
  void emit(const Packed& record, bool is_in_run);
  void emit_candidates();

  Core& core_;
  Arc arc_;
  Scope scope_;
  RunPtr run_;
  std::int64_t cutoff_ms_;
  std::shared_ptr<Reads> reads_ = std::make_shared<Reads>();
  Wakeup is_read_;
  std::vector<Written> written_;
  std::vector<Blocks> blocks_;
  std::vector<Stored> stored_;
  std::vector<Candidate> candidates_;
  std::vector<Chunk> second_reads_;
};

}  // namespace fawn::store
