#pragma once

#include "store/tier/read_cache.hpp"
#include "store/tier/recycler.hpp"

namespace fawn::store {

/// Engine's reads, over the cache, flash and the cold store. Each asks flash before the cold store,
/// the way that records go, so that none slips past.
class TierReader {
public:
  TierReader(const Flash& flash, Ledger& ledger, Recycler& recycler);

  ReadCache cache;

  void get(std::span<const Lookup> lookups, Engine::Answers done);
  void fetch(std::span<const Entry> entries, std::size_t bytes_limit, Engine::Answers done);
  Job<std::vector<Entry>> list(Arc arc);

private:
  struct Read;

  std::shared_ptr<Read> start_read(std::size_t size, Engine::Answers done);
  void on_flash_answers(const std::shared_ptr<Read>& read, std::span<const Found> found);
  void on_cold_answers(Read& read, const std::vector<ColdAnswer>& answers);
  Job<> fetch_cold(Read& read, std::vector<Entry> entries, std::size_t bytes_limit);

  Flash flash_;
  Core& core_ = flash_.core;
  Ledger& ledger_;
  Recycler& recycler_;
  std::vector<Lookup> uncached_;
  Jobs jobs_{core_.executor};
  Lifetime lifetime_;
};

}  // namespace fawn::store
