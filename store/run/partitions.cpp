#include "store/run/partitions.hpp"

#include <unordered_set>

namespace fawn::store {

double Partition::run_share() const {
  if (!is_trimmed()) {
    return run ? 1 : 0;
  }
  const Fences& fences = run->fences;
  return static_cast<double>(fences.offset(fences.block_of(arc.last) + 1) -
                             fences.offset(fences.block_of(arc.first))) /
         run->shape.fences_at;
}

std::span<const Partition> Partitions::overlapping(Arc arc) const {
  const std::size_t first = index_of(arc.first);
  return all().subspan(first, index_of(arc.last) + 1 - first);
}

bool Partitions::has_runs(Arc arc) const {
  return totals_.runs > 0 && std::ranges::any_of(overlapping(arc), [](const Partition& each) {
           return each.run != nullptr;
         });
}

void Partitions::split_at(Position first) {
  const auto index = static_cast<std::ptrdiff_t>(index_of(first));
  const Partition whole = partitions_[index];
  if (whole.arc.first == first) {
    return;
  }
  const auto part = [&whole](Arc arc) {
    const double share = arc.share() / whole.arc.share();
    const Tail& tail = whole.tail;
    return Partition{.arc = arc,
                     .cut = whole.cut,
                     .run = whole.run,
                     .written = whole.written,
                     .tail = {tail.bytes * share, tail.markers * share, tail.marker_bytes * share,
                              tail.hidden_records * share, tail.hidden_bytes * share},
                     .probed = whole.probed};
  };
  partitions_[index] = part({first, whole.arc.last});
  partitions_.insert(partitions_.begin() + index, part({whole.arc.first, first - 1}));
  lasts_.insert(lasts_.begin() + index, first - 1);
}

void Partitions::overlay(Arc arc, Place cut, const RunPtr& run) {
  ++changes_;
  split_at(arc.first);
  if (arc.last != position_max) {
    split_at(arc.last + 1);
  }
  const auto begin = partitions_.begin() + static_cast<std::ptrdiff_t>(index_of(arc.first));
  const auto end = partitions_.begin() + static_cast<std::ptrdiff_t>(index_of(arc.last)) + 1;
  std::vector<RunPtr> leaving{run};
  std::vector<Partition> result;
  bool is_open = false;
  for (auto old = begin; old != end; ++old) {
    if (old->cut > cut) {
      result.push_back(std::move(*old));
      is_open = false;
      continue;
    }
    leaving.push_back(old->run);
    if (!std::exchange(is_open, true)) {
      result.push_back(
          {.arc = old->arc, .cut = cut, .run = run, .written = 0, .surveyed = cut, .probed = cut});
    }
    Partition& fresh = result.back();
    fresh.arc.last = old->arc.last;
    fresh.written = std::max(fresh.written, old->written);
  }
  partitions_.insert(partitions_.erase(begin, end), std::make_move_iterator(result.begin()),
                     std::make_move_iterator(result.end()));
  recount();
  for (const RunPtr& old : leaving) {
    if (old && std::ranges::count(overlapping(old->facts.arc), old, &Partition::run) == 0 &&
        std::ranges::count(displaced_, old) == 0) {
      displaced_.push_back(old);
    }
  }
}

void Partitions::tidy(Place log_start) {
  const auto is_plain = [log_start](const Partition& each) {
    return !each.run && each.cut <= log_start;
  };
  std::vector<Partition> kept;
  for (Partition& each : partitions_) {
    if (kept.empty() || !is_plain(kept.back()) || !is_plain(each)) {
      kept.push_back(std::move(each));
      continue;
    }
    const Partition& last = kept.back();
    const bool has_tail = last.may_have_tail() || each.may_have_tail();
    kept.back() = {
        .arc = {last.arc.first, each.arc.last},
        .cut = std::min(last.cut, each.cut),
        .written = has_tail ? std::max(last.written, each.written) : 0,
        .tail = {last.tail.bytes + each.tail.bytes, last.tail.markers + each.tail.markers}};
  }
  partitions_ = std::move(kept);
  recount();
}

void Partitions::restore(std::vector<Partition> partitions) {
  partitions_ = std::move(partitions);
  recount();
}

void Partitions::open_at(Place log_end) {
  for (Partition& each : partitions_) {
    each.probed = each.cut = std::min(each.cut, log_end);
    each.written = log_end;
    each.surveyed.reset();
  }
  recount();
}

void Partitions::forget_filters() {
  for (const Partition& each : partitions_) {
    if (each.run) {
      each.run->filter = {};
    }
  }
  recount();
}

void Partitions::forget_counts() {
  for (Partition& each : partitions_) {
    each.surveyed.reset();
    each.counts.clear();
  }
}

void Partitions::recount() {
  lasts_.clear();
  totals_ = {};
  cut_max_ = 0;
  std::unordered_set<const Run*> shared;
  for (const Partition& each : partitions_) {
    lasts_.push_back(each.arc.last);
    cut_max_ = std::max(cut_max_, each.cut);
    if (each.run && (!each.is_trimmed() || shared.insert(each.run.get()).second)) {
      const Run& run = *each.run;
      ++totals_.runs;
      totals_.bytes += run.shape.file_bytes();
      totals_.records += run.facts.records;
      totals_.largest_bytes = std::max(totals_.largest_bytes, run.shape.file_bytes());
      totals_.filter_bytes += run.filter.bytes().size();
      totals_.first_expiry_ms = std::min(totals_.first_expiry_ms, run.facts.expiries.first_ms);
      totals_.ram_bytes += run.fences.bytes() + run.filter.bytes().size() + run.facts.records / 8;
    }
  }
}

std::vector<ListedPartition> Partitions::listings() const {
  std::vector<ListedPartition> listings;
  listings.reserve(partitions_.size());
  for (const Partition& each : partitions_) {
    listings.push_back({each.arc, each.cut, each.run ? each.run->shape : RunShape()});
  }
  return listings;
}

void Partitions::guess_hidden(Tail& tail, const RunPtr& run, Position position,
                              RecordKind kind) const {
  if (run && run->filter.may_hold(position)) {
    const double chance = run->filter.exists() || !is_item(kind) ? 1 : overwrite_share_;
    tail.hidden_records += chance;
    tail.hidden_bytes += chance * run->shape.fences_at / run->facts.records;
  }
}

void Partitions::note_overwrites(std::uint64_t hidden_records, std::uint64_t log_records) {
  // The weight of what was learnt before, in records.
  constexpr double memory = 1024;
  overwrite_share_ = (overwrite_share_ * memory + static_cast<double>(hidden_records)) /
                     (memory + static_cast<double>(std::max(log_records, hidden_records)));
}

std::shared_ptr<void> Partitions::claim(Arc arc) {
  const auto entry = claims_->insert(claims_->end(), arc);
  return {claims_.get(), [claims = claims_, entry](void*) { claims->erase(entry); }};
}

std::optional<Arc> Partitions::claim_in(Arc arc) const {
  std::optional<Arc> first;
  for (const Arc& claimed : *claims_) {
    if (claimed.overlaps(arc) && (!first || claimed.first < first->first)) {
      first = claimed;
    }
  }
  return first;
}

}  // namespace fawn::store
