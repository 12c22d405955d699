#include "store/tier/reader.hpp"

#include <memory_resource>

namespace fawn::store {
namespace {

/// Flash has no sound record, so the cold store may have the current one.
bool is_unanswered(const Found& found) {
  return found.status != Found::Status::hit && found.status != Found::Status::too_large;
}

Found within_limit(Found found, const Lookup& lookup) {
  if (found.value.size() > lookup.value_bytes_limit) {
    found.status = Found::Status::too_large;
    found.value = {};
  }
  return found;
}

std::uint64_t cache_bytes_of(const EngineOptions& options) {
  return options.tiering.cache_bytes.value_or(
      std::min<std::uint64_t>(options.tiering.flash_bytes / 256, 64 << 20));
}

}  // namespace

struct TierReader::Read {
  std::string_view keep(std::string_view bytes) {
    char* const room = static_cast<char*>(memory.allocate(bytes.size() + 1, 1));
    return {room, bytes.copy(room, bytes.size())};
  }
  Found keep(const Found& found) {
    return {found.status, keep(found.key), keep(found.value), found.attributes};
  }

  /// The callback may destroy the engine.
  void finish() {
    view = {};
    done(answers);
  }

  Ledger::View view;
  ReadCache::Clock clock = 0;
  Version floor = 0;
  Engine::Answers done;
  std::vector<Lookup> lookups;
  std::vector<Found> answers;
  std::vector<std::size_t> asked;  ///< The answers that the present tier has been asked for.
  std::pmr::monotonic_buffer_resource memory;
};

TierReader::TierReader(const Flash& flash, Ledger& ledger, Recycler& recycler)
    : cache(cache_bytes_of(flash.core.options)),
      flash_(flash),
      ledger_(ledger),
      recycler_(recycler) {}

std::shared_ptr<TierReader::Read> TierReader::start_read(std::size_t size, Engine::Answers done) {
  auto read = std::make_shared<Read>();
  read->view = ledger_.view();
  read->clock = cache.clock();
  read->floor = core_.horizons.floor();
  read->done = std::move(done);
  read->answers.resize(size);
  read->asked.reserve(size);
  return read;
}

void TierReader::get(std::span<const Lookup> lookups, Engine::Answers done) {
  const std::shared_ptr<Read> read = start_read(lookups.size(), std::move(done));
  read->lookups.assign(lookups.begin(), lookups.end());
  recycler_.recency.fit(core_.index.size());
  uncached_.clear();
  for (std::size_t i = 0; i < lookups.size(); ++i) {
    Lookup& lookup = read->lookups[i];
    const Found cached = cache.find(lookup.position, lookup.key);
    if (cached.status == Found::Status::hit &&
        cached.attributes.version >= core_.horizons.floor()) {
      read->answers[i] = read->keep(within_limit(cached, lookup));
      recycler_.recency.set(lookup.position);
      ++core_.counters.cache_hits;
    } else {
      lookup.key = read->keep(lookup.key);
      uncached_.push_back(lookup);
      read->asked.push_back(i);
    }
  }
  flash_.engine.get(uncached_,
                    [this, read](std::span<const Found> found) { on_flash_answers(read, found); });
}

void TierReader::on_flash_answers(const std::shared_ptr<Read>& read, std::span<const Found> found) {
  std::vector<std::size_t> cold;
  std::vector<ColdKey> keys;
  for (std::size_t i = 0; i < found.size(); ++i) {
    const Lookup& lookup = read->lookups[read->asked[i]];
    read->answers[read->asked[i]] = found[i];
    if (found[i].status == Found::Status::hit) {
      recycler_.recency.set(lookup.position);
      cache.fill(lookup.position, found[i], read->clock);
    } else if (is_unanswered(found[i]) &&
               ledger_.may_hold(lookup.position, lookup.key, read->view)) {
      cold.push_back(read->asked[i]);
      keys.push_back({lookup.position, std::string(lookup.key)});
    }
  }
  if (cold.empty()) {
    return read->finish();
  }
  for (const std::size_t i : std::exchange(read->asked, std::move(cold))) {
    read->answers[i] = read->keep(read->answers[i]);
  }
  core_.counters.cold_reads += keys.size();
  ledger_.store().get(std::move(keys),
                      lifetime_.guard([this, read](const std::vector<ColdAnswer>& answers) {
                        on_cold_answers(*read, answers);
                      }));
}

void TierReader::on_cold_answers(Read& read, const std::vector<ColdAnswer>& answers) {
  const std::int64_t cutoff_ms = core_.horizons.expiry_cutoff_ms();
  for (std::size_t i = 0; i < answers.size(); ++i) {
    const Lookup& lookup = read.lookups[read.asked[i]];
    const Attributes& attributes = answers[i].attributes;
    const Found found{answers[i].status, lookup.key, answers[i].value, attributes};
    Found& answer = read.answers[read.asked[i]];
    if (found.status != Found::Status::hit) {
      answer.status = answer.status == Found::Status::miss ? found.status : answer.status;
    } else if (attributes.version >= read.floor &&
               !ledger_.hides(lookup.position, lookup.key, attributes.version, read.view.serial)) {
      answer = within_limit(found, lookup);
      cache.fill(lookup.position, found, read.clock);
      if (!core_.horizons.has_lapsed(attributes.version, attributes.expires_ms, cutoff_ms)) {
        recycler_.promote({Write::Kind::put, lookup.position, found.key, found.value, attributes});
      }
    }
  }
  read.finish();
}

void TierReader::fetch(std::span<const Entry> entries, std::size_t bytes_limit,
                       Engine::Answers done) {
  const std::shared_ptr<Read> read = start_read(entries.size(), std::move(done));
  flash_.engine.fetch(
      entries, bytes_limit,
      [this, read, bytes_limit,
       wanted = std::vector(entries.begin(), entries.end())](std::span<const Found> found) mutable {
        for (std::size_t i = 0; i < found.size(); ++i) {
          read->answers[i] = read->keep(found[i]);
        }
        jobs_.run<void>(fetch_cold(*read, std::move(wanted), bytes_limit),
                        [read](const Result<>&) { read->finish(); });
      });
}

Job<> TierReader::fetch_cold(Read& read, std::vector<Entry> entries, std::size_t bytes_limit) {
  std::vector<Arc> arcs;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    if (is_unanswered(read.answers[i]) && entries[i].version >= read.floor) {
      read.asked.push_back(i);
      arcs.push_back({entries[i].position, entries[i].position});
    }
  }
  if (arcs.empty()) {
    co_return {};
  }
  const Job<ColdPage> scan = ledger_.scan(std::move(arcs), bytes_limit, std::move(read.view));
  const Result<ColdPage> page = co_await scan;
  std::map<Entry, const ColdRecord*> records;
  for (std::size_t i = 0; page && i < page->records.size(); ++i) {
    const ColdRecord& record = page->records[i];
    records.emplace(Entry{record.position, record.attributes.version}, &record);
  }
  for (std::size_t i = 0; i < read.asked.size(); ++i) {
    const Entry& entry = entries[read.asked[i]];
    Found& answer = read.answers[read.asked[i]];
    if (!page) {
      answer = {Found::Status::io_error};
    } else if (i >= read.asked.size() - page->rest.size()) {
      answer = {Found::Status::too_large};
    } else if (const auto found = records.find(entry); found != records.end()) {
      const ColdRecord& record = *found->second;
      answer = read.keep(Found{Found::Status::hit, record.key, record.value, record.attributes});
    } else if (std::ranges::count(page->gaps, entry.position, &Arc::first) > 0) {
      answer.status = Found::Status::damaged;
    }
  }
  // Each tier has had the whole limit.
  std::size_t spent = 0;
  for (Found& answer : read.answers) {
    answer = spent > 0 && spent >= bytes_limit ? Found{Found::Status::too_large} : answer;
    spent += answer.key.size() + answer.value.size();
  }
  co_return {};
}

Job<std::vector<Entry>> TierReader::list(Arc arc) {
  FAWN_LET(entries, co_await call<std::vector<Entry>>(&Engine::list, flash_.engine, arc));
  for (std::vector<Arc> rest(1, arc); !rest.empty();) {
    FAWN_LET(page, co_await ledger_.scan(rest, ledger_.page_bytes()));
    if (!page->gaps.empty()) {
      FAWN_TRY(ledger_.outcome_of_gaps());
    }
    const std::int64_t cutoff_ms = core_.horizons.expiry_cutoff_ms();
    for (const ColdRecord& record : page->records) {
      if (!core_.horizons.has_lapsed(record.attributes.version, record.attributes.expires_ms,
                                     cutoff_ms)) {
        entries->push_back({record.position, record.attributes.version});
      }
    }
    rest = std::move(page->rest);
  }
  std::sort(entries->begin(), entries->end());
  entries->erase(std::unique(entries->begin(), entries->end()), entries->end());
  co_return entries;
}

}  // namespace fawn::store
