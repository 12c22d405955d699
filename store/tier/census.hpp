#pragma once

#include "store/tier/ledger.hpp"
#include "store/tier/pacer.hpp"

namespace fawn::store {

/// Reads through the cold store: checks it, corrects the tally, and removes the records that have
/// expired or are under the floor.
class Census {
public:
  Census(const Flash& flash, Ledger& ledger) : flash_(flash), ledger_(ledger) {}

  /// Starts on the parts of the tally that are in doubt.
  void poke();
  Job<> count_all();
  bool is_busy() const { return job_.is_running(); }

private:
  Job<> resolve_doubts();
  /// Yields whether all could be read.
  Job<bool> count(std::size_t first, std::size_t last);
  void count_record(const ColdRecord& record, Tally::Part& part);

  Flash flash_;
  Core& core_ = flash_.core;
  Ledger& ledger_;
  Pacer pacer_{core_};
  Job<> job_;
};

}  // namespace fawn::store
