#pragma once

#include "store/tier/ledger.hpp"
#include "store/tier/pacer.hpp"

namespace fawn::store {

/// Engine::copy over both tiers. It goes through the arc in slices, and not through the log, so
/// that recycling need not wait for it. Writes ahead of it are left for it to find.
class TierCopy {
public:
  TierCopy(const Flash& flash, Ledger& ledger, Arc arc, Follower follower)
      : flash_(flash), ledger_(ledger), arc_(arc), follower_(std::move(follower)) {}

  Job<> run(std::uint64_t keys);
  /// Of writes and drops that the log has taken.
  void mirror(const Write& write);
  void mirror(Arc dropped);
  void end();

private:
  struct Records;

  Job<> copy_flash();
  Result<std::size_t> pass_on(const Records& records, std::span<const Entry> entries);
  Job<> copy_cold();
  Job<> pace(std::size_t bytes);

  Flash flash_;
  Core& core_ = flash_.core;
  Ledger& ledger_;
  Arc arc_;
  Follower follower_;
  Pacer pacer_{core_};

  Arc slice_;
  /// The keys of the slice that have been passed on, as records or as writes.
  Removals passed_;
  bool is_walking_ = true;
  bool is_ended_ = false;
  bool has_gaps_ = false;
  std::optional<Result<>> paced_;
  Lifetime lifetime_;
};

}  // namespace fawn::store
