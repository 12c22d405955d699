#include "actors/backend/marks.hpp"

#include <algorithm>

#include "actors/backend/arc_set.hpp"
#include "actors/backend/base.hpp"
#include "store/check.hpp"
#include "store/log/bytes.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t marks_a_trail_max = 1024;
constexpr std::size_t past_trails_max = 1024;
constexpr std::size_t footings_max = 8;
constexpr std::size_t latest_marks = 2;
/// The first byte of a memo. One that starts otherwise is ignored.
constexpr std::uint8_t memo_layout = 1;

}  // namespace

std::span<const Marks::Mark> Marks::Trail::latest() const {
  return std::span(marks).last(std::min(marks.size(), latest_marks));
}

std::string Marks::memo(std::size_t bytes_max) const {
  std::string memo(1, static_cast<char>(memo_layout));
  const auto add = [&](const Trail& trail) {
    const std::size_t before = memo.size();
    store::append_fixed(memo, trail.arc.first);
    store::append_fixed(memo, trail.arc.last);
    store::append_fixed(memo, trail.name);
    store::append_varints(memo, trail.reached, trail.is_copy ? 1U : 0U, trail.latest().size());
    for (const Mark& mark : trail.latest()) {
      store::append_varints(memo, mark.version, mark.place);
    }
    memo.resize(memo.size() <= bytes_max ? memo.size() : before);
  };
  for (const auto& [range, followed] : followed_) {
    add(followed.trail);
  }
  std::for_each(past_.rbegin(), past_.rend(), add);
  return memo.size() > 1 ? memo : std::string();
}

Marks Marks::recall(std::string_view memo, const store::Stamps& stamps) {
  Marks recalled;
  store::Decoder in(memo);
  if (in.fixed<std::uint8_t>() != memo_layout) {
    return {};
  }
  while (in.has_more()) {
    Trail trail{.arc = {in.fixed<Position>(), in.fixed<Position>()},
                .name = in.fixed<std::uint64_t>(),
                .reached = in.varint(),
                .is_copy = in.varint(1) != 0,
                .is_recalled = true};
    for (std::size_t left = in.varint(latest_marks); left > 0; --left) {
      trail.marks.push_back({in.varint(), in.varint()});
    }
    if (!in.ok() || trail.marks.empty() || trail.arc.first > trail.arc.last) {
      return {};
    }
    const store::Stamp* stamp = stamp_at(stamps, trail.arc.first);
    if (!trail.is_copy && stamp != nullptr && stamp->arc.contains(trail.arc) &&
        epoch_of(stamp->version) == epoch_of(trail.reached)) {
      trail.reached = std::max(trail.reached, stamp->version);
    }
    recalled.past_.push_back(std::move(trail));
  }
  std::ranges::reverse(recalled.past_);
  for (const store::Stamp& stamp : stamps) {
    if (stamp.damaged || stamp.version == store::Stamp::undated) {
      recalled.forget(stamp.arc);
    }
  }
  return recalled;
}

void Marks::begin_trail(const Range& range, std::uint64_t trail, store::Place end) {
  FAWN_CHECK(trail != 0 && !followed_.contains(range.ref()));
  const store::Version first = first_version(range.version);
  followed_[range.ref()].trail = {range.arc, trail, first, {{first, end}}};
}

void Marks::follow(RangeRef range, store::Version reached, Sequence sequence, Sequence committed) {
  if (const auto found = followed_.find(range); found != followed_.end()) {
    found->second.trail.reached = reached;
    found->second.applied = sequence;
    found->second.committed = committed;
  }
}

void Marks::mark(store::Place end) {
  for (auto& [range, followed] : followed_) {
    std::vector<Mark>& marks = followed.trail.marks;
    if (followed.marked == followed.applied) {
      marks.back().place = end;  // So that an idle range needs no old part of the log.
    } else if (followed.marked <= followed.committed) {
      marks.push_back({followed.trail.reached, end});
      followed.marked = followed.applied;
    }
    if (marks.size() > marks_a_trail_max) {
      std::size_t kept = 1;
      for (std::size_t i = 1; i < marks.size(); ++i) {
        if (i % 2 == 0 || i + latest_marks >= marks.size()) {
          marks[kept++] = marks[i];
        }
      }
      marks.resize(kept);
    }
  }
}

void Marks::leave_all_but(const std::vector<Range>& ranges) {
  for (auto it = followed_.begin(); it != followed_.end();) {
    const Range* range = range_at(ranges, it->first.last);
    if (range != nullptr && range->ref() == it->first) {
      ++it;
    } else {
      add_past(std::move(it->second.trail));
      it = followed_.erase(it);
    }
  }
}

void Marks::add_past(Trail trail) {
  past_.push_back(std::move(trail));
  if (past_.size() > past_trails_max) {
    past_.erase(past_.begin(), past_.end() - past_trails_max);
  }
}

void Marks::note_copy(const Arc& arc, const Base& base, store::Place end) {
  cut_out(arc, true);
  if (base.trail == 0) {
    return;
  }
  // Copies of one trail are made in one version, so nothing has been written to a neighbour since.
  Arc whole = arc;
  Base common = base;
  std::erase_if(past_, [&](const Trail& other) {
    const bool adjoins = (other.arc.last < arc.first && other.arc.last + 1 == arc.first) ||
                         (arc.last < other.arc.first && arc.last + 1 == other.arc.first);
    if (!other.is_copy || other.name != base.trail || !adjoins) {
      return false;
    }
    whole = {std::min(whole.first, other.arc.first), std::max(whole.last, other.arc.last)};
    common = combined(common, other.base_at(other.marks.back()));
    return true;
  });
  add_past({whole, common.trail, common.since, {{common.until, end}}, true});
}

bool Marks::forget(const Arc& arc) {
  for (const auto& [range, followed] : followed_) {
    FAWN_CHECK(!followed.trail.arc.overlaps(arc));
  }
  return cut_out(arc, false);
}

bool Marks::cut_out(const Arc& arc, bool only_copies) {
  const auto is_cut = [&](const Trail& trail) {
    return trail.arc.overlaps(arc) && (trail.is_copy || !only_copies);
  };
  if (std::ranges::none_of(past_, is_cut)) {
    return false;
  }
  for (Trail& trail : std::exchange(past_, {})) {
    if (!is_cut(trail)) {
      past_.push_back(std::move(trail));
      continue;
    }
    for (const Arc& part : without(trail.arc, arc)) {
      past_.emplace_back(trail).arc = part;
    }
  }
  return true;
}

void Marks::forget_before(store::Place kept) {
  ArcSet later;
  const auto trim = [&](Trail& trail) {
    const auto spare = std::span(trail.marks).first(trail.marks.size() - trail.latest().size());
    const auto old = std::ranges::lower_bound(spare, kept, {}, &Mark::place) - spare.begin();
    trail.marks.erase(trail.marks.begin(), trail.marks.begin() + old);
    if (trail.marks.back().place < kept && later.within(trail.arc) == ArcSet(trail.arc)) {
      trail.name = 0;
    }
    later.add(trail.arc);
  };
  for (auto& [range, followed] : followed_) {
    trim(followed.trail);
  }
  std::for_each(past_.rbegin(), past_.rend(), trim);
  std::erase_if(past_, [](const Trail& trail) { return trail.name == 0; });
}

std::optional<store::Place> Marks::earliest() const {
  std::optional<store::Place> place;
  for (const Trail& trail : past_) {
    place = std::min(place.value_or(UINT64_MAX), trail.marks.front().place);
  }
  return place;
}

Base Marks::present(RangeRef range) const {
  const auto found = followed_.find(range);
  if (found == followed_.end()) {
    return {};
  }
  const Trail& trail = found->second.trail;
  return {trail.name, trail.reached, trail.reached};
}

std::optional<Footing> Marks::match(const Arc& arc, const Base& base) const {
  std::optional<Footing> footing;
  const auto consider = [&](const Trail& trail) {
    if (trail.is_copy || trail.name != base.trail || !trail.arc.contains(arc) ||
        trail.reached < base.until) {
      return;
    }
    const auto after = std::ranges::upper_bound(trail.marks, base.since, {}, &Mark::version);
    if (after != trail.marks.begin()) {
      footing = {arc, base, std::prev(after)->place, trail.is_recalled};
    }
  };
  for (const auto& [range, followed] : followed_) {
    consider(followed.trail);
  }
  std::ranges::for_each(past_, consider);
  return footing;
}

std::vector<Footing> Marks::footings(Arc& arc) const {
  std::vector<Footing> found;
  for (const Trail& trail : past_) {
    if (trail.arc.contains(arc.first)) {
      for (const Mark& mark : trail.latest()) {
        found.push_back({trail.arc, trail.base_at(mark), mark.place, trail.is_recalled});
      }
    }
  }
  std::ranges::reverse(found);
  found.resize(std::min(found.size(), footings_max));
  for (const Footing& footing : found) {
    arc.last = std::min(arc.last, footing.arc.last);
  }
  for (const Trail& trail : past_) {
    if (arc.first < trail.arc.first && (found.empty() || trail.is_copy)) {
      arc.last = std::min(arc.last, trail.arc.first - 1);
    }
  }
  return found;
}

}  // namespace fawn::actors
