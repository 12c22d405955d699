#include "store/tier/runs_down.hpp"

#include "store/engine/progress.hpp"

namespace fawn::store {
namespace {

Job<> move_partition_down(const Flash& flash, Ledger& ledger, Arc arc) {
  for (Ordered::Reader reader(flash.ordered, arc); !reader.is_done();) {
    FAWN_LET(stretch, co_await reader.next(flash.ordered.step_bytes()));
    for (const auto& [record, is_in_run] : (*stretch)->records) {
      if (is_in_run && record.kind == RecordKind::put) {
        const Record put = Record::of(
            Write{Write::Kind::put, record.position, record.key, record.value, record.attributes});
        ledger.destage(put);
        ledger.tally().add(record.position, put.head.record_bytes());
      } else if (is_in_run) {
        // The cold store holds only sound records.
        const Record lost =
            Record::of(Write{Write::Kind::lost, record.position, {}, {}, record.attributes});
        flash.settler.apply(lost, flash.log.append(lost));
      }
    }
    FAWN_TRY(co_await ledger.make_room());
  }
  FAWN_TRY(co_await ledger.flush());
  co_return co_await flash.log.sync();
}

}  // namespace

Job<> move_runs_down(const Flash& flash, Ledger& ledger) {
  Partitions& partitions = flash.core.partitions;
  Progress progress(flash.core, "moving the runs to the cold tier",
                    std::ranges::count_if(partitions.all(), [](const Partition& each) {
                      return each.run != nullptr;
                    }));
  for (Position next = 0; partitions.totals().runs > 0;) {
    const Partition& partition = partitions.at(next);
    const Arc arc = partition.arc;
    if (const Place cut = partition.cut; partition.run) {
      FAWN_TRY(co_await move_partition_down(flash, ledger, arc));
      partitions.overlay(arc, cut, nullptr);
      FAWN_TRY(co_await flash.catalogue.save_and_remove());
      progress.count_segment();
    }
    next = arc.last + 1;
  }
  co_return {};
}

}  // namespace fawn::store
