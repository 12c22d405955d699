#pragma once

#include <vector>

#include "store/engine/appender.hpp"

namespace fawn::store {

/// One record that the index offers for a position, or some blocks of a run.
struct Probe {
  SegmentPtr segment;
  Address address = 0;
  std::uint32_t offset = 0;
  std::uint32_t wanted_bytes = 0;
  std::string_view bytes;  ///< What was read.
  bool failed = false;     ///< With an I/O error.
  RunPtr run;              ///< In place of the segment.

  Place place() const { return segment->place(offset); }
  const FilePtr& file() const { return run ? run->file : segment->log_file; }
};

/// A batch of reads, which share one buffer and go to the device together. The records are chosen
/// when they are added, so later writes and compaction do not affect it.
class Gather {
public:
  virtual ~Gather() = default;

  /// Adds a position's candidates, oldest first, and yields them as a range of probes().
  std::pair<std::uint32_t, std::uint32_t> add(const Core& core, Position position,
                                              std::uint64_t bytes_limit);
  /// Adds the blocks from `first` to `last`, and yields their probe.
  std::uint32_t add(const RunPtr& run, std::size_t first, std::size_t last);
  /// Spares a probe its read. The bytes must last for as long as it is used.
  void supply(std::uint32_t index, std::string_view bytes) { probes_[index].bytes = bytes; }
  void reserve(std::size_t positions) { probes_.reserve(positions); }
  const std::vector<Probe>& probes() const { return probes_; }

  /// Called once every probe has been read, unless the engine is gone by then.
  virtual void finish() = 0;

private:
  friend class Gatherer;

  void on_read(std::uint32_t index, std::uint32_t lead, const Result<std::size_t>& read);
  void count_down();

  std::vector<Probe> probes_;
  std::shared_ptr<char> memory_;
  std::weak_ptr<void> engine_;
  std::uint32_t outstanding_ = 0;
};

class Gatherer {
public:
  Gatherer(Core& core, const Appender& log) : core_(core), log_(log), jobs_(core.executor) {}

  /// In the same turn as the probes were added.
  void start(const std::shared_ptr<Gather>& gather);
  /// For what a batch has left to do once its probes have been read. It ends with the engine.
  void follow_up(Job<> job, Callback<> done) { jobs_.run(std::move(job), std::move(done)); }

private:
  std::size_t room_for(const Probe& probe) const;
  void read(const std::shared_ptr<Gather>& gather, std::uint32_t index, File& file);
  Job<> open_and_read(std::shared_ptr<Gather> gather, std::vector<std::uint32_t> indexes);

  Core& core_;
  const Appender& log_;
  std::shared_ptr<void> alive_ = std::make_shared<bool>();
  Jobs jobs_;
};

}  // namespace fawn::store
