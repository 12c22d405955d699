#include "store/merge/ordered.hpp"

#include "store/check.hpp"
#include "store/engine/arcs.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t log_reads_a_step = 96;
constexpr std::size_t windows_max = 8;
/// Half a block of each summary. A window takes 8 bytes for each, up to 8 MiB.
constexpr std::size_t window_positions_a_segment = 64;
constexpr std::size_t window_positions_max = 1 << 20;

}  // namespace

Ordered::Reader::Reader(Ordered& ordered, Arc arc, std::size_t depth)
    : ordered_(ordered), left_(arc), depth_(depth), end_(ordered.log_.end()) {}

Job<std::unique_ptr<Stretch>> Ordered::Reader::next(std::size_t bytes, bool is_gentle) {
  FAWN_CHECK(!is_done());
  while (!is_planned_ && ahead_.size() < (is_gentle ? 1 : depth_)) {
    if (!window_ || !window_->arc.contains(left_.first)) {
      FAWN_LET(window, co_await ordered_.window_at(left_, end_));
      window_ = *window;
    }
    const std::vector<Position>& positions = window_->positions;
    ahead_.push_back(std::make_unique<Stretch>(
        ordered_.core_, ordered_.gatherer_,
        Arc{left_.first, std::min(left_.last, window_->arc.last)},
        std::span(std::ranges::lower_bound(positions, left_.first), positions.end()),
        Stretch::Limits{bytes, log_reads_a_step / (is_gentle ? 4 : 1)}, Stretch::Scope::arc));
    is_planned_ = ahead_.back()->last() == left_.last;
    left_.first = ahead_.back()->last() + (is_planned_ ? 0 : 1);
  }
  std::unique_ptr<Stretch> stretch = std::move(ahead_.front());
  ahead_.pop_front();
  FAWN_TRY(co_await stretch->resolve());
  co_return stretch;
}

/// It starts at or before `arc`, and reaches `end` in the log.
Job<Ordered::WindowPtr> Ordered::window_at(Arc arc, Place end) {
  const auto found = std::ranges::find_if(
      windows_, [&](const WindowPtr& each) { return each->arc.contains(arc.first); });
  WindowPtr window = found == windows_.end() ? nullptr : *found;
  if (window) {
    windows_.erase(found);
  }
  if (!window || window->end < end) {
    const std::size_t limit = std::clamp(core_.segments.all().size() * window_positions_a_segment,
                                         core_.slice_bytes() / 32, window_positions_max);
    const double share = static_cast<double>(limit) / 2 / std::max(positions_per_ring_, 1.0);
    if (window) {
      arc.last = window->arc.last;
    } else if (share < arc.share()) {
      arc.last = arc.first + std::min(static_cast<Position>(share * 0x1p64), arc.last - arc.first);
    }
    const Place reached = log_.end();
    FirstPositions first(arc, limit);
    for (std::size_t i = 0; window && i < window->positions.size(); ++i) {
      first.add(window->positions[i]);
    }
    FAWN_TRY(co_await add_tail_positions(core_, window ? window->end : 0, first));
    std::vector<Position> positions = first.take();
    if (!window) {
      // An empty window lets the next be much wider.
      positions_per_ring_ = static_cast<double>(positions.size() + 1) / first.arc().share();
      positions_per_ring_ = positions.size() < 16 && share >= arc.share() ? 0 : positions_per_ring_;
    }
    window = std::make_shared<const Window>(Window{first.arc(), reached, std::move(positions)});
  }
  windows_.push_back(window);
  if (windows_.size() > windows_max) {
    windows_.pop_front();
  }
  co_return window;
}

Job<std::unique_ptr<Stretch>> Ordered::read_at(std::span<const Position> positions,
                                               std::size_t bytes) {
  auto stretch = std::make_unique<Stretch>(
      core_, gatherer_, Arc{positions.front(), positions.back()}, positions,
      Stretch::Limits{bytes, log_reads_a_step}, Stretch::Scope::positions);
  FAWN_TRY(co_await stretch->resolve());
  co_return stretch;
}

Job<Extract> Ordered::scan(Arc arc, ExtractLimits limits) {
  const Partitions::Totals& totals = core_.partitions.totals();
  const std::uint64_t mean_bytes =
      (core_.counters.live_bytes + totals.bytes) / (core_.index.size() + totals.records + 1) + 1;
  const auto bytes_for = [mean_bytes](std::size_t records) {
    return std::min<std::uint64_t>(records, UINT32_MAX) * mean_bytes;
  };
  const bool is_long = std::min(limits.bytes, bytes_for(limits.records)) > 2 * step_bytes();
  // So that one call does not go over an arc of any size whose records have all lapsed.
  std::int64_t effort =
      4 * static_cast<std::int64_t>(std::clamp(limits.bytes, step_bytes(), std::size_t{1} << 40));
  Reader reader(*this, arc, is_long ? 2 : 1);
  Extract extract;
  std::optional<Position> previous;
  for (std::size_t records = 0;;) {
    const std::size_t bytes = std::min(
        {step_bytes(), limits.bytes - extract.records.size(), bytes_for(limits.records - records)});
    FAWN_LET(stretch, co_await reader.next(bytes));
    for (const auto& [record, is_in_run] : (*stretch)->records) {
      const std::size_t grown = extract.records.size() + record.key.size() + record.value.size();
      if (previous && record.position != *previous &&
          (records >= limits.records || grown > limits.bytes)) {
        extract.last = record.position - 1;
        co_return extract;
      }
      record.append_to(extract.records);
      previous = record.position;
      ++records;
    }
    extract.last = (*stretch)->last();
    effort -= static_cast<std::int64_t>((*stretch)->log_bytes + (*stretch)->run_bytes);
    // A last stretch that would be cut short is not worth its reads.
    const std::size_t margin = is_long ? step_bytes() / 2 : 0;
    if (reader.is_done() || records >= limits.records || effort <= 0 ||
        extract.records.size() + margin >= limits.bytes) {
      co_return extract;
    }
  }
}

Job<Extract> Ordered::look(std::vector<Position> positions, std::size_t bytes_limit) {
  FAWN_CHECK(!positions.empty());
  Extract extract;
  for (std::span<const Position> left = positions; !left.empty();) {
    FAWN_LET(stretch, co_await read_at(left, std::min(bytes_limit, 4 * step_bytes())));
    std::optional<Position> previous;
    for (const auto& [record, is_in_run] : (*stretch)->records) {
      if (!extract.records.empty() && previous != record.position &&
          extract.records.size() + record.key.size() + record.value.size() > bytes_limit) {
        extract.last = *std::prev(std::ranges::lower_bound(positions, record.position));
        co_return extract;
      }
      record.append_to(extract.records);
      previous = record.position;
    }
    left = {std::ranges::upper_bound(left, (*stretch)->last()), left.end()};
    extract.last = positions[positions.size() - left.size() - 1];
  }
  co_return extract;
}

Job<std::vector<Entry>> Ordered::list(Arc arc) {
  std::vector<Entry> entries;
  for (Reader reader(*this, arc, 2); !reader.is_done();) {
    FAWN_LET(stretch, co_await reader.next(step_bytes()));
    const auto sorted = std::ssize(entries);
    for (const auto& [record, is_in_run] : (*stretch)->records) {
      entries.push_back({record.position, record.attributes.version});
    }
    std::sort(entries.begin() + sorted, entries.end());
    entries.erase(std::unique(entries.begin() + sorted, entries.end()), entries.end());
  }
  co_return entries;
}

}  // namespace fawn::store
