#include "store/merge/intakes.hpp"

#include "store/merge/run_writer.hpp"

namespace fawn::store {

struct Intakes::Stream {
  Arc left;  ///< From the start of the run that is being written.
  Place cut = 0;
  std::shared_ptr<void> claim;
  Result<> result;
  std::optional<Position> taken;
  std::optional<Position> stored;
  std::optional<RunWriter> writer;
  bool is_adding = false;
  bool is_abandoned = false;
};

class Intakes::Handle final : public Intake {
public:
  Handle(Intakes& owner, std::shared_ptr<Stream> stream)
      : owner_(owner), stream_(std::move(stream)) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;

  ~Handle() override {
    stream_->is_abandoned = true;
    stream_->claim = nullptr;
    if (!stream_->is_adding) {
      owner_.jobs_.run(owner_.abandon(stream_), {});
    }
  }

  void add(Position last, std::string_view records, Callback<> done) override {
    FAWN_CHECK(!stream_->is_adding);
    owner_.jobs_.run<void>(owner_.add(stream_, last, std::string(records)),
                           lifetime_.guard(std::move(done)));
  }

  std::optional<Position> stored() const override { return stream_->stored; }

private:
  Intakes& owner_;
  std::shared_ptr<Stream> stream_;
  Lifetime lifetime_;
};

std::unique_ptr<Intake> Intakes::start(Arc arc, Result<> dropped) {
  // Later than the drop's own cut, so that replaying the drop leaves these runs alone.
  const Place cut = core_.partitions.at(arc.first).cut + 1;
  return std::make_unique<Handle>(
      *this,
      std::make_shared<Stream>(Stream{arc, cut, core_.partitions.claim(arc), std::move(dropped)}));
}

Job<> Intakes::add(std::shared_ptr<Stream> stream, Position last, std::string records) {
  const std::shared_ptr<Stream> held = std::move(stream);
  const std::string bytes = std::move(records);
  held->is_adding = true;
  ++jobs_running_;
  if (held->result) {
    held->result = co_await write(*held, last, bytes);
  }
  if (!held->result || held->is_abandoned) {
    core_.condition.note_outcome(held->result);
    (void)co_await abandon(held);
  }
  held->is_adding = false;
  --jobs_running_;
  core_.notify();
  co_return held->result;
}

Job<> Intakes::write(Stream& stream, Position last, std::string_view records) {
  const Error malformed{ErrorCode::invalid_argument, "an extract is malformed or out of order"};
  if (!stream.left.contains(last) || stream.taken >= last) {
    co_return malformed;
  }
  if (core_.condition.failure() || core_.condition.is_closing()) {
    co_return core_.condition.failure().value_or(
        Error{ErrorCode::unavailable, core_.directory.path() + " is being closed"});
  }
  // As long as a merge would make it.
  const std::uint64_t run_bytes = log_.segment_limit() / 4 * 3;
  Arc allowed{stream.taken ? *stream.taken + 1 : stream.left.first, last};
  for (std::size_t flushed = records.size(); !records.empty();) {
    Packed record;
    if (!take_packed(records, record) || !allowed.contains(record.position)) {
      co_return malformed;
    }
    allowed.first = record.position;
    if (stream.writer && stream.writer->is_full_before(record.position, run_bytes)) {
      FAWN_TRY(co_await end_run(stream, record.position - 1));
    }
    if (!stream.writer) {
      stream.writer.emplace(core_, stream.left, stream.cut);
    }
    stream.writer->add(record);
    core_.counters.given_bytes += record.key.size() + record.value.size();
    if (flushed - records.size() >= 2 * core_.slice_bytes() && !records.empty()) {
      flushed = records.size();
      FAWN_TRY(co_await stream.writer->flush());
      co_await pause(core_.executor);
    }
  }
  stream.taken = last;
  if (last == stream.left.last) {
    FAWN_TRY(co_await end_run(stream, last));
    stream.claim = nullptr;
  } else if (stream.writer) {
    FAWN_TRY(co_await stream.writer->flush());
  }
  co_return {};
}

Job<> Intakes::end_run(Stream& stream, Position last) {
  RunPtr run;
  if (stream.writer) {
    FAWN_LET(finished, co_await stream.writer->finish(last));
    run = std::move(*finished);
  }
  const Arc arc{stream.left.first, last};
  const auto is_later = [&](const Partition& each) { return each.cut > stream.cut; };
  if (stream.is_abandoned || core_.condition.is_closing() || core_.condition.failure() ||
      std::ranges::any_of(core_.partitions.overlapping(arc), is_later)) {
    co_return Error{ErrorCode::unavailable, "the intake was ended before it was complete"};
  }
  stream.writer.reset();
  core_.partitions.overlay(arc, stream.cut, std::exchange(run, nullptr));
  FAWN_TRY(co_await catalogue_.save());
  stream.stored = last;
  stream.left.first = last == stream.left.last ? last : last + 1;
  co_return {};
}

Job<> Intakes::abandon(std::shared_ptr<Stream> stream) {
  const std::shared_ptr<Stream> held = std::move(stream);
  if (held->writer && !core_.condition.is_closed()) {
    ++jobs_running_;
    (void)co_await held->writer->discard();  // Otherwise the next opening does.
    held->writer.reset();
    --jobs_running_;
  }
  core_.notify();
  co_return {};
}

}  // namespace fawn::store
