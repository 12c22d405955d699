#include "actors/frontend/ring_count.hpp"

#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <utility>

namespace fawn::actors {
namespace {

constexpr unsigned counts_in_flight_max = 16;

/// Lives for as long as an answer is awaited.
class RingCount : public std::enable_shared_from_this<RingCount> {
public:
  RingCount(store::Position first, RangeCounter count_range, store::Callback<ScanPage> done)
      : reached_(first), count_range_(std::move(count_range)), done_(std::move(done)) {}

  void want(store::Position start) {
    if (start >= reached_ && answers_.try_emplace(start).second) {
      unasked_.push_back(start);
    }
  }

  void ask() {
    for (; !unasked_.empty() && in_flight_ < counts_in_flight_max; ++in_flight_) {
      const store::Position start = unasked_.front();
      unasked_.pop_front();
      count_range_(start, [self = shared_from_this(), start](const Result<ScanPage>& page) {
        self->on_answer(start, page);
      });
    }
  }

private:
  struct Stretch {
    store::Position next = 0;
    std::uint64_t keys = 0;
  };

  void on_answer(store::Position start, const Result<ScanPage>& page) {
    --in_flight_;
    if (!done_) {
      return;
    }
    if (!page) {
      return std::exchange(done_, nullptr)(page);
    }
    answers_[start] = {page->cursor, page->keys()};
    if (page->cursor != 0) {
      want(page->cursor);
    }
    // Only answers that meet end to end are added up. The others overlap them.
    while (const std::optional<Stretch> stretch = answers_.at(reached_)) {
      keys_ += stretch->keys;
      if (stretch->next <= reached_) {
        return std::exchange(done_, nullptr)(ScanPage{.count = keys_});
      }
      reached_ = stretch->next;
    }
    ask();
  }

  store::Position reached_;  ///< `keys_` has those before it.
  std::uint64_t keys_ = 0;
  std::map<store::Position, std::optional<Stretch>> answers_;
  std::deque<store::Position> unasked_;
  unsigned in_flight_ = 0;
  RangeCounter count_range_;
  store::Callback<ScanPage> done_;
};

}  // namespace

void count_ring(store::Position first, const std::vector<store::Position>& starts,
                RangeCounter count_range, store::Callback<ScanPage> done) {
  const auto count = std::make_shared<RingCount>(first, std::move(count_range), std::move(done));
  count->want(first);
  for (const store::Position start : starts) {
    count->want(start);
  }
  count->ask();
}

}  // namespace fawn::actors
