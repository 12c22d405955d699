#include "store/merge/ordered_copy.hpp"

#include "store/extract.hpp"

namespace fawn::store {

Job<> OrderedCopy::run() {
  core_.counters.walked_bytes = 0;
  co_await pause(core_.executor);
  const ExtractLimits limits{.bytes = ordered_.step_bytes()};
  for (Arc left = arc_; !is_ended_;) {
    is_reading_ = true;
    FAWN_LET(extract, co_await ordered_.scan(left, limits));
    is_reading_ = false;
    std::vector<Write> writes;
    for (ExtractReader reader(extract->records);
         const std::optional<Write> write = reader.next();) {
      if (!overtaken_.covers(write->position, write->key, write->attributes.version) &&
          !(write->key.empty() && overtaken_.records().contains(write->position))) {
        writes.push_back(*write);
      }
    }
    overtaken_ = {};
    if (!is_ended_ && !writes.empty()) {
      follower_.write(writes);
    }
    FAWN_TRY(co_await wait_for_follower());
    FAWN_TRY(co_await throttle_.pace(extract->records.size()));
    if (extract->last == arc_.last && !is_ended_) {
      co_return {};
    }
    left.first = extract->last + 1;
  }
  co_return Error{ErrorCode::unavailable, "the copy was ended before it was complete"};
}

void OrderedCopy::mirror(const Write& write) {
  if (is_reading_ && arc_.contains(write.position) && write.kind != Write::Kind::lost) {
    overtaken_.add(Record::of(write));
  }
  if (arc_.contains(write.position)) {
    follower_.write({&write, 1});
  }
}

void OrderedCopy::mirror(Arc dropped) {
  if (is_reading_) {
    overtaken_.add(Record::bare(RecordKind::drop, dropped.first, dropped.last));
  }
  if (arc_.overlaps(dropped) && follower_.drop) {
    follower_.drop({std::max(arc_.first, dropped.first), std::min(arc_.last, dropped.last)});
  }
}

void OrderedCopy::end() {
  is_ended_ = true;
  core_.notify();
}

Job<> OrderedCopy::wait_for_follower() {
  if (is_ended_ || !follower_.pace) {
    co_return {};
  }
  // Not awaited directly: a follower that has gone must not hold the copy for ever.
  paced_.reset();
  follower_.pace(lifetime_.guard([this](Result<> result) {
    paced_ = std::move(result);
    core_.notify();
  }));
  while (!paced_ && !is_ended_ && !core_.condition.is_closing()) {
    co_await core_.changed();
  }
  co_return paced_.value_or(Result<>());
}

}  // namespace fawn::store
