#pragma once

#include "store/engine/catalogue.hpp"
#include "store/engine/settler.hpp"
#include "store/engine/throttle.hpp"
#include "store/merge/ordered.hpp"
#include "store/merge/plan.hpp"
#include "store/merge/run_writer.hpp"

namespace fawn::store {

/// Writes a partition's run and its tail into a new run, and then moves its cut.
class Merger {
public:
  Merger(Core& core, Appender& log, Settler& settler, Ordered& ordered, Catalogue& catalogue,
         Throttle& throttle, const Turns& turns)
      : core_(core),
        log_(log),
        settler_(settler),
        ordered_(ordered),
        catalogue_(catalogue),
        throttle_(throttle),
        turns_(turns) {}

  /// In a turn of the maintenance, so that no record is moved meanwhile.
  Job<> merge(MergePlan plan, bool is_urgent);
  bool is_merging() const { return is_merging_; }

private:
  Job<> replace_run(const MergePlan& plan, RunHome home, bool is_urgent);
  /// Yields the last position that the run covers.
  Job<Position> fill(RunWriter& writer, const MergePlan& plan, bool is_urgent);
  Job<> write_and_install(RunWriter& writer, const MergePlan& plan, Place cut, bool is_urgent);

  Core& core_;
  Appender& log_;
  Settler& settler_;
  Ordered& ordered_;
  Catalogue& catalogue_;
  Throttle& throttle_;
  const Turns& turns_;
  bool is_merging_ = false;
};

}  // namespace fawn::store
