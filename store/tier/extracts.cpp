#include "store/tier/extracts.hpp"

#include <algorithm>

#include "store/extract.hpp"

namespace fawn::store {
namespace {

class IntakeByWrites final : public Intake {
public:
  IntakeByWrites(Executor& executor, Engine& engine, Arc arc)
      : engine_(engine), left_(arc), jobs_(executor) {
    engine_.drop(arc, lifetime_.guard([this](const Result<>& dropped) { note(dropped); }));
  }

  void add(Position last, std::string_view records, Callback<> done) override {
    std::vector<Write> writes;
    ExtractReader reader(records, {left_.first, last});
    while (const std::optional<Write> write = reader.next()) {
      writes.push_back(*write);
    }
    if (!reader.is_whole() || !left_.contains(last) || is_complete_) {
      note(Error{ErrorCode::invalid_argument, "an extract is malformed or out of order"});
    }
    if (!result_) {
      return jobs_.reply(result_, std::move(done));
    }
    is_complete_ = last == left_.last;
    left_.first = is_complete_ ? last : last + 1;
    engine_.write(writes, lifetime_.guard([this](const Result<>& written) { note(written); }));
    engine_.sync(lifetime_.guard([this, last, done = std::move(done)](const Result<>& synced) {
      note(synced);
      stored_ = result_ ? last : stored_;
      done(result_);
    }));
  }

  std::optional<Position> stored() const override { return stored_; }

private:
  void note(const Result<>& result) { result_ = result_ ? result : result_; }

  Engine& engine_;
  Arc left_;
  bool is_complete_ = false;
  std::optional<Position> stored_;
  Result<> result_;
  Jobs jobs_;
  Lifetime lifetime_;
};

}  // namespace

Job<Extract> ListedExtracts::scan(Arc arc, ExtractLimits limits) {
  const EngineStats stats = engine_.stats();
  const auto keys = static_cast<double>(std::max<std::uint64_t>(stats.keys, 1));
  const double pages =
      std::clamp(std::max(static_cast<double>(stats.live_bytes) / static_cast<double>(limits.bytes),
                          keys / static_cast<double>(limits.records)),
                 0.0, keys);
  if (pages > 1 && share_ / pages < arc.share()) {
    arc.last =
        arc.first + std::min(static_cast<Position>(0x1p64 * share_ / pages), arc.last - arc.first);
  }
  FAWN_LET(entries, co_await call<std::vector<Entry>>(&Engine::list, engine_, arc));
  const double seen = keys * arc.share() / static_cast<double>(entries->size() + 1);
  share_ = std::clamp(entries->size() >= 16 ? seen : 2 * share_, 0x1p-20, 1.0);
  co_return co_await fetch(std::move(*entries), arc.last, limits);
}

Job<Extract> ListedExtracts::look(std::vector<Position> positions, std::size_t bytes_limit) {
  constexpr std::size_t positions_max = 64;
  positions.resize(std::min(positions.size(), positions_max));
  std::vector<Entry> entries;
  for (const Position position : positions) {
    const Arc point{position, position};
    FAWN_LET(listed, co_await call<std::vector<Entry>>(&Engine::list, engine_, point));
    entries.insert(entries.end(), listed->begin(), listed->end());
  }
  const ExtractLimits limits{.bytes = bytes_limit};
  co_return co_await fetch(std::move(entries), positions.back(), limits);
}

Job<std::uint64_t> ListedExtracts::count(Arc arc, std::int64_t now_ms) {
  std::uint64_t keys = 0;
  const ExtractLimits limits{.bytes = 1 << 20, .records = 16384};
  for (;;) {
    FAWN_LET(extract, co_await scan(arc, limits));
    for (ExtractReader reader(extract->records); const auto write = reader.next();) {
      const std::int64_t expires_ms = write->attributes.expires_ms;
      keys += expires_ms == 0 || expires_ms > now_ms ? 1 : 0;
    }
    if (extract->last == arc.last) {
      co_return keys;
    }
    arc.first = extract->last + 1;
  }
}

/// `entries` are all that there are up to `last`.
Job<Extract> ListedExtracts::fetch(std::vector<Entry> entries, Position last,
                                   ExtractLimits limits) {
  const auto end_before = [&](std::size_t index) {
    const Position position = entries[index].position;
    last = position == entries.front().position ? position : position - 1;
    entries.erase(std::ranges::upper_bound(entries, last, {}, &Entry::position), entries.end());
  };
  if (entries.size() > limits.records) {
    end_before(limits.records);
  }
  for (std::size_t bytes_limit = limits.bytes;; bytes_limit = SIZE_MAX) {
    Extract extract;
    std::vector<std::size_t> ends{0};
    bool has_failed = false;
    const Wakeup fetched;
    const Lifetime lifetime;
    engine_.fetch(entries, bytes_limit,
                  lifetime.guard([&, wake = fetched.callback()](std::span<const Found> found) {
                    for (const Found& one : found) {
                      has_failed = one.status == Found::Status::io_error;
                      if (has_failed || one.status == Found::Status::too_large) {
                        break;
                      }
                      const Entry& entry = entries[ends.size() - 1];
                      if (one.status == Found::Status::hit) {
                        append_to_extract(extract.records, {Write::Kind::put, entry.position,
                                                            one.key, one.value, one.attributes});
                      } else if (one.status == Found::Status::damaged) {
                        append_to_extract(
                            extract.records,
                            {Write::Kind::lost, entry.position, {}, {}, {entry.version}});
                      }
                      ends.push_back(extract.records.size());
                    }
                    wake();
                  }));
    co_await fetched;
    if (has_failed) {
      co_return Error{ErrorCode::io, "cannot read a record"};
    }
    if (ends.size() <= entries.size()) {
      end_before(ends.size() - 1);
    }
    // Otherwise the limit has fallen among the records of the first position.
    if (entries.size() < ends.size()) {
      extract.records.resize(ends[entries.size()]);
      extract.last = last;
      co_return extract;
    }
  }
}

std::unique_ptr<Intake> intake_by_writes(Executor& executor, Engine& engine, Arc arc) {
  return std::make_unique<IntakeByWrites>(executor, engine, arc);
}

}  // namespace fawn::store
