#include "store/merge/plan.hpp"

#include <cmath>

#include "store/engine/garbage.hpp"

namespace fawn::store {
namespace {

// A partition is merged for its expired records alone once they are this share of it.
constexpr double lapsed_share_to_merge = 1.0 / 3;
constexpr double lapsed_share_when_quiet = 1.0 / 8;
/// On a full disk, the share of a run that must be dead.
constexpr double dead_share_min = 0.09;
/// As shares of the longest run: one that would be longer is split, into runs of about this length,
/// and neighbours that would be shorter are joined.
constexpr double share_to_split = 0.8;
constexpr double share_after_split = 0.6;
constexpr double share_to_join = 0.5;

double bytes_in_run(const Partition& partition) {
  return partition.run
             ? partition.run_share() * static_cast<double>(partition.run->shape.file_bytes())
             : 0;
}

double lapsed_in_run(const Core& core, const Partition& partition, std::int64_t cutoff_ms) {
  if (!core.horizons.run_of(partition)) {
    return bytes_in_run(partition);
  }
  return partition.run_share() *
         static_cast<double>(partition.run->facts.expiries.passed(cutoff_ms).bytes);
}

/// About the length of the run that a merge would write.
double merged_bytes(const Core& core, const Partition& partition, std::int64_t cutoff_ms) {
  const Tail& tail = partition.tail;
  const double dead = std::max(tail.hidden_bytes, lapsed_in_run(core, partition, cutoff_ms));
  return std::max(bytes_in_run(partition) - dead, 0.0) + tail.bytes;
}

/// The run is in the way, whatever its tail.
bool must_be_rewritten(const Core& core, const Partition& partition) {
  const RunPtr& run = partition.run;
  return run && (partition.is_trimmed() || run->is_worn || run->is_salvaged ||
                 run->facts.version_min < core.horizons.floor());
}

bool has_much_lapsed(const Core& core, const MergeSetting& setting, const Partition& partition,
                     std::int64_t cutoff_ms) {
  const double lapsed = lapsed_in_run(core, partition, cutoff_ms) +
                        static_cast<double>(partition.tail.expiries.passed(cutoff_ms).bytes);
  const double share = setting.is_quiet ? lapsed_share_when_quiet : lapsed_share_to_merge;
  const double least = partition.run ? 0 : static_cast<double>(garbage_slack(core.options)) / 4;
  return lapsed > std::max(share * (bytes_in_run(partition) + partition.tail.bytes), least);
}

/// What a merge wins for each byte that it writes.
double yield_of(const MergeSetting& setting, const Partition& partition) {
  if (!partition.may_have_tail()) {
    return 0;
  }
  if (!partition.surveyed) {
    return partition.run ? 0 : HUGE_VAL;
  }
  const double fixed_cost = static_cast<double>(setting.run_bytes_max) / 16;
  return (partition.tail.bytes + partition.tail.hidden_bytes + 1) /
         (bytes_in_run(partition) + fixed_cost);
}

/// Only what is certain counts, or a merge that wins nothing could be repeated for ever.
double dead_share(const Core& core, const Partition& partition, std::int64_t cutoff_ms) {
  if (!partition.run) {
    return 0;
  }
  const double dead = std::max(static_cast<double>(partition.run->hidden.record_bytes()),
                               lapsed_in_run(core, partition, cutoff_ms));
  return must_be_rewritten(core, partition) ? 1 : dead / partition.run->shape.fences_at;
}

/// The new run is no longer than the old one. If the tail would make it so, the tail stays.
std::optional<MergePlan> plan_shrinking(const Core& core, const MergeSetting& setting,
                                        const Partition& partition) {
  if (!partition.run) {
    return std::nullopt;
  }
  const Run& run = *partition.run;
  const Tail& tail = partition.tail;
  const bool takes_tail =
      partition.surveyed && !partition.is_trimmed() &&
      tail.bytes - tail.marker_bytes <= static_cast<double>(run.hidden.record_bytes());
  MergePlan plan{partition.arc, UINT64_MAX,
                 takes_tail ? std::nullopt : std::optional(partition.cut)};
  const std::uint64_t bytes = core.horizons.run_of(partition)
                                  ? std::min(static_cast<std::uint64_t>(bytes_in_run(partition)) +
                                                 std::uint64_t{3} * run.shape.page_bytes,
                                             run.shape.file_bytes())
                                  : 0;
  plan.uses_spare = bytes > 0 && setting.free_bytes < bytes + space_step_bytes(core.options) / 2;
  plan.spare_bytes_min = bytes - std::min(bytes, run.hidden.record_bytes() / 2);
  if (plan.uses_spare && core.runs.spare_bytes() < plan.spare_bytes_min &&
      !core.reserve.can_part_with(plan.spare_bytes_min)) {
    return std::nullopt;
  }
  return plan;
}

MergePlan plan_whole(const Core& core, const MergeSetting& setting, const Partition& chosen) {
  const std::int64_t cutoff_ms = core.horizons.expiry_cutoff_ms();
  const auto longest = static_cast<double>(setting.run_bytes_max);
  double bytes = merged_bytes(core, chosen, cutoff_ms);
  if (!chosen.run && !chosen.surveyed) {
    return {chosen.arc, static_cast<std::uint64_t>(share_after_split * longest)};
  }
  if (bytes > share_to_split * longest) {
    return {chosen.arc,
            static_cast<std::uint64_t>(bytes / std::ceil(bytes / (share_after_split * longest)))};
  }
  MergePlan plan{chosen.arc, setting.run_bytes_max};
  const auto joins = [&](Position position) {
    const Partition& other = core.partitions.at(position);
    const double sum = bytes + std::max(merged_bytes(core, other, cutoff_ms), longest / 64);
    if (!other.run || sum > share_to_join * longest || core.partitions.claim_in(other.arc)) {
      return false;
    }
    bytes = sum;
    plan.arc = {std::min(plan.arc.first, other.arc.first), std::max(plan.arc.last, other.arc.last)};
    return true;
  };
  while (plan.arc.first != 0 && joins(plan.arc.first - 1)) {
  }
  while (plan.arc.last != position_max && joins(plan.arc.last + 1)) {
  }
  return plan;
}

}  // namespace

std::optional<MergePlan> plan_merge_at(const Core& core, const MergeSetting& setting,
                                       Position position) {
  const Partition& partition = core.partitions.at(position);
  if (core.partitions.claim_in(partition.arc)) {
    return std::nullopt;
  }
  return setting.is_cramped() ? plan_shrinking(core, setting, partition)
                              : plan_whole(core, setting, partition);
}

std::optional<MergePlan> plan_merge(const Core& core, const MergeSetting& setting) {
  const Allowance& allowance = setting.allowance;
  const std::int64_t cutoff_ms = core.horizons.expiry_cutoff_ms();
  const bool is_due =
      owed_bytes(core, allowance) > 0 || allowance.holdings.hidden_bytes > allowance.hidden_bytes;
  const Partition* best = nullptr;
  double best_yield = 0;
  for (const Partition& each : core.partitions.all()) {
    double yield = is_due ? yield_of(setting, each) : 0;
    if (setting.is_cramped()) {
      const std::optional<MergePlan> plan = plan_shrinking(core, setting, each);
      yield = plan ? dead_share(core, each, cutoff_ms) : 0;
      const bool frees_log = plan && !plan->kept_cut && setting.is_short_of_erases;
      yield = yield >= dead_share_min || frees_log ? yield : 0;
    } else if (must_be_rewritten(core, each) || has_much_lapsed(core, setting, each, cutoff_ms)) {
      yield = HUGE_VAL;
    }
    if (yield > best_yield && !core.partitions.claim_in(each.arc)) {
      best = &each;
      best_yield = yield;
    }
  }
  return best != nullptr ? plan_merge_at(core, setting, best->arc.first) : std::nullopt;
}

bool are_merges_behind(const Core& core, const MergeSetting& setting) {
  const Allowance& allowance = setting.allowance;
  const auto slack = static_cast<double>(garbage_slack(core.options));
  const double hidden = allowance.holdings.hidden_bytes;
  // With the default budget, a load of new keys does not wait: it wastes no disk.
  const bool holds_index = core.options.tiering.index_bytes != 0 ||
                           hidden > static_cast<double>(core.counters.live_bytes) / 8 + slack;
  return hidden > 1.1 * allowance.hidden_bytes + slack ||
         (holds_index && static_cast<double>(core.index.size()) > 1.04 * allowance.index_entries);
}

}  // namespace fawn::store
