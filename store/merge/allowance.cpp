#include "store/merge/allowance.hpp"

namespace fawn::store {
namespace {

// With room to spare, as shares of the live data. Together they keep a store under 1.8 times its
// data and 4 bytes of RAM a key, while uniform overwrites write each byte about 3 times.
constexpr double tail_share = 0.27;
constexpr double hidden_share = 0.235;
constexpr double garbage_share = 0.27;
/// On a disk that is nearly full, they shrink to this part of themselves.
constexpr double tightest_scale = 0.2;
/// With a shorter tail than this share of the keys, merges would take all of the device.
constexpr double index_share_min = 1.0 / 64;

/// What a record loses on its way from the log to a run: checksums, position and filler.
constexpr double log_bytes_a_record = 24;
constexpr double bytes_an_entry = 7.5;
constexpr double default_bytes_a_key = 4;
// A budget with fewer bytes a key than these has no filters, and then has larger blocks.
constexpr double bytes_a_key_for_filters = 2.5;
constexpr double bytes_a_key_for_small_blocks = 1.5;

/// A store that is this small gains nothing from runs.
double tail_bytes_min(const Core& core) {
  return static_cast<double>(std::min<std::uint64_t>(2 * core.options.segment_bytes, 64 << 20));
}

bool affords(const Core& core, double bytes_a_key) {
  const auto budget = static_cast<double>(core.options.tiering.index_bytes);
  return budget == 0 ||
         budget >= bytes_a_key *
                       static_cast<double>(core.index.size() + core.partitions.totals().records);
}

}  // namespace

Holdings holdings_of(const Core& core) {
  Holdings sum{static_cast<double>(core.index.size()),
               static_cast<double>(core.counters.live_bytes) -
                   log_bytes_a_record * static_cast<double>(core.index.size())};
  for (const Partition& each : core.partitions.all()) {
    sum.keys -= each.tail.markers;
    sum.live_bytes -= each.tail.marker_bytes - log_bytes_a_record * each.tail.markers;
    if (const RunPtr& run = core.horizons.run_of(each)) {
      const double share = each.run_share();
      const double records = share * run->facts.records;
      const double bytes = share * run->shape.fences_at;
      sum.keys += records - std::min(records, each.tail.hidden_records);
      sum.live_bytes += bytes - std::min(bytes, each.tail.hidden_bytes);
      sum.hidden_bytes += std::min(bytes, each.tail.hidden_bytes);
    }
  }
  return {std::max(sum.keys, 0.0), std::max(sum.live_bytes, 0.0), sum.hidden_bytes};
}

bool wants_filters(const Core& core) {
  return affords(core, bytes_a_key_for_filters);
}

RunLayout layout_of_runs(const Core& core) {
  // Tiny segments are for tests, which want many pages and blocks too.
  const bool is_tiny = core.options.segment_bytes < 1 << 20;
  const std::uint32_t page_bytes = is_tiny ? 512 : 4096;
  return affords(core, bytes_a_key_for_small_blocks) ? RunLayout{page_bytes, page_bytes, 6}
                                                     : RunLayout{page_bytes, 2 * page_bytes, 32};
}

std::uint64_t index_budget_bytes(const Core& core) {
  if (core.options.tiering.index_bytes != 0) {
    return core.options.tiering.index_bytes;
  }
  if (core.layout.has_cold_tier()) {
    return core.options.tiering.flash_bytes / 16;
  }
  return static_cast<std::uint64_t>(
      std::max(default_bytes_a_key * holdings_of(core).keys, tail_bytes_min(core) / 8));
}

Allowance allowance_of(const Core& core, std::uint64_t headroom) {
  const Partitions::Totals& runs = core.partitions.totals();
  const auto records = static_cast<double>(runs.records);
  const auto tail_bytes = static_cast<double>(core.counters.live_bytes);
  const auto room = static_cast<double>(headroom);
  Allowance allowance{holdings_of(core)};
  const double live = std::max(allowance.holdings.live_bytes, 1.0);
  const double waste =
      allowance.holdings.hidden_bytes + static_cast<double>(core.counters.log_bytes) - tail_bytes;
  const double scale = std::clamp(0.75 * (waste + room) / ((hidden_share + garbage_share) * live),
                                  tightest_scale, 1.0);
  allowance.tail_bytes =
      std::max(scale * tail_share * static_cast<double>(runs.bytes), tail_bytes_min(core));
  allowance.hidden_bytes =
      std::max(scale * hidden_share * live, std::min(tail_bytes_min(core), room) / 8);
  allowance.garbage_bytes = scale * garbage_share * live;
  // After a bulk load, merges soon empty the segments that compaction would rewrite.
  if (tail_bytes > 1.25 * allowance.tail_bytes &&
      allowance.holdings.hidden_bytes < tail_bytes / 2) {
    allowance.garbage_bytes = std::max(allowance.garbage_bytes, std::min(live, (waste + room) / 3));
  }
  allowance.index_entries = std::max(tail_share * records, tail_bytes_min(core) / 64);
  if (const auto budget = static_cast<double>(core.options.tiering.index_bytes); budget != 0) {
    // Merges start at this, and writers wait for them a little later.
    const double entries = 0.93 * (budget - static_cast<double>(runs.ram_bytes)) / bytes_an_entry;
    const double least =
        std::max(index_share_min * records, static_cast<double>(core.slice_bytes()) / 256);
    allowance.is_short_of_ram = entries < least;
    allowance.index_entries = std::max(entries, least);
  }
  return allowance;
}

std::uint64_t owed_bytes(const Core& core, const Allowance& allowance) {
  const auto tail_bytes = static_cast<double>(core.counters.live_bytes);
  const double kept_share =
      std::min({1.0, allowance.index_entries / static_cast<double>(core.index.size() + 1),
                allowance.tail_bytes / (tail_bytes + 1)});
  return static_cast<std::uint64_t>(tail_bytes * (1 - kept_share));
}

}  // namespace fawn::store
