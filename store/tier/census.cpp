#include "store/tier/census.hpp"

namespace fawn::store {

void Census::poke() {
  if (!job_.is_running()) {
    job_ = resolve_doubts();
  }
}

Job<> Census::resolve_doubts() {
  const Tally& tally = ledger_.tally();
  for (std::size_t first = 0; first < Tally::parts && flash_.is_writable();) {
    if (tally[first].doubts == 0) {
      ++first;
      continue;
    }
    std::size_t last = first;
    while (last + 1 < Tally::parts && tally[last + 1].doubts > 0) {
      ++last;
    }
    const Result<bool> counted = co_await count(first, last);
    if (!counted) {
      co_await pause(core_.executor, std::chrono::seconds(1));
    }
    first = 0;
  }
  co_return {};
}

Job<> Census::count_all() {
  FAWN_LET(is_whole, co_await count(0, Tally::parts - 1));
  co_return *is_whole ? Result<>() : ledger_.outcome_of_gaps();
}

Job<bool> Census::count(std::size_t first, std::size_t last) {
  Tally& tally = ledger_.tally();
  std::vector<Tally::Part> parts(Tally::parts);
  for (std::size_t part = first; part <= last; ++part) {
    parts[part].doubts = tally[part].doubts;
  }
  bool is_whole = true;
  for (std::vector<Arc> rest(1, Tally::arc_of(first, last)); !rest.empty();) {
    FAWN_LET(page, co_await ledger_.scan(rest, ledger_.page_bytes()));
    is_whole = is_whole && page->gaps.empty();
    std::size_t bytes = 0;
    for (const ColdRecord& record : page->records) {
      count_record(record, parts[Tally::part_of(record.position)]);
      bytes += record.bytes();
    }
    rest = std::move(page->rest);
    for (const std::size_t end = rest.empty() ? last + 1 : Tally::part_of(rest.front().first);
         first < end; ++first) {
      // Doubts that came meanwhile stand.
      parts[first].doubts =
          tally[first].doubts - std::min(tally[first].doubts, parts[first].doubts);
      tally.set(first, parts[first]);
    }
    FAWN_TRY(co_await ledger_.make_room());
    FAWN_TRY(co_await pacer_.after(bytes));
  }
  co_return is_whole;
}

void Census::count_record(const ColdRecord& record, Tally::Part& part) {
  const Attributes& attributes = record.attributes;
  if (core_.horizons.has_lapsed(attributes.version, attributes.expires_ms,
                                core_.horizons.expiry_cutoff_ms())) {
    if (flash_.is_writable()) {
      ledger_.remove(Record::of(Write{Write::Kind::erase, record.position, record.key}));
    }
  } else if (!core_.has_candidates(record.position)) {
    ++part.keys;
    part.bytes += record.bytes();
  }
}

}  // namespace fawn::store
