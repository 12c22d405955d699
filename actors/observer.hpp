#pragma once

#include <cstddef>
#include <string_view>

#include "actors/ring/ids.hpp"
#include "fawn/result.hpp"

namespace fawn::actors {

// clang-format off
#define FAWN_BRANCHES(X) \
  X(read_waited_for_commit) X(read_waited_for_lease) X(read_below_quorum) X(read_at_own_host) \
  X(cache_hit) X(retry_deduplicated) X(retry_forgotten) X(request_forwarded) X(request_relayed) \
  X(request_timed_out) X(stale_sender_refused) X(head_pushed_back) X(disk_full_refusal) \
  X(batch_decided_in_parts) X(retry_read_again) X(frontend_held_back) X(large_answer_refetched) \
  X(writes_resent_after_splice) X(writes_resent_after_loss) X(lease_waited_out) X(chain_revived) \
  X(range_split) X(ranges_merged) X(joined_as_head) X(joined_as_middle) X(joined_as_tail) \
  X(copy_resumed) X(copy_skipped_newer_write) X(copy_removed_extra) X(copy_source_damaged) \
  X(record_healed) X(store_reopened) X(disk_hung) X(link_cut_repaired) X(node_evicted) \
  X(node_rested) X(leader_changed) X(packet_dropped) \
  X(record_mended) X(record_donated) X(map_recovered) X(clock_outvoted) X(rival_found) \
  X(room_claimed) X(copy_starved) X(copy_capped) X(copied_by_digests) \
  X(streamed) X(stream_split) X(stream_resumed) X(stream_fell_back) X(extract_read_again) \
  X(delta_taken) X(delta_after_restart) X(delta_from_reviver) X(delta_undid_own_write) \
  X(delta_removed_extra) X(delta_skipped_newer_write) X(delta_fell_back) \
  X(cache_hit_at_store) X(cache_passed_over) X(cache_fill_spoilt) X(cache_rewritten) \
  X(get_sent_through_owner) X(call_passed) X(ticket_passed) X(passed_call_waited) \
  X(restriped) X(restriping_cut_short) X(shard_late) X(stop_handed_over) X(stop_timed_out)
// clang-format on

/// Rare paths of the protocols. The simulator reports those that a sweep never reached.
enum class Branch : std::uint8_t {
#define FAWN_ENUMERATE(name) name,
  FAWN_BRANCHES(FAWN_ENUMERATE)
#undef FAWN_ENUMERATE
};

inline constexpr std::string_view branch_names[] = {
#define FAWN_QUOTE(name) #name,
    FAWN_BRANCHES(FAWN_QUOTE)
#undef FAWN_QUOTE
};

enum class Severity : std::uint8_t { info, warning };

/// Hears what one shard of a host does, on that shard's thread. Home's also hears of the host as a
/// whole. It must not destroy the host from inside a call.
class Observer {
public:
  virtual ~Observer() = default;

  /// Once: the stores are open, and each node is registered or waits to be invited.
  virtual void on_started() {}
  /// Once: the host has a front-end, and every range of its wedge takes writes.
  virtual void on_serving() {}
  /// The host cannot go on, and should be destroyed.
  virtual void on_fatal(const Error& /*error*/) {}
  /// Every node of the host has been removed from the cluster.
  virtual void on_removed() {}

  virtual void on_log(Severity /*severity*/, std::string_view /*node*/, std::string_view /*text*/) {
  }
  /// A client is turned away. This may come very often, so `text` names no key and no peer's port:
  /// equal ones share a line of the log.
  virtual void on_refusals(std::string_view /*node*/, std::string_view /*text*/,
                           std::uint64_t /*count*/) {}
  void on_refusal(std::string_view node, std::string_view text) { on_refusals(node, text, 1); }
  virtual void on_epoch(NodeId /*node*/, Epoch /*epoch*/) {}
  /// A replica has come to a stage of a join or a leave: see backend/vid.hpp.
  virtual void on_stage(const Arc& /*range*/, std::string_view /*stage*/) {}
  virtual void on_branch(Branch /*branch*/) {}
  /// A message is sent. `kind` is a string literal.
  virtual void on_message(NodeId /*from*/, NodeId /*to*/, std::string_view /*kind*/,
                          bool /*control*/, std::size_t /*bytes*/) {}
  /// A queue has grown. Both figures are in bytes, and it is a bug if `depth` is over `limit`.
  virtual void on_queue(std::string_view /*name*/, std::size_t /*depth*/, std::size_t /*limit*/) {}
};

}  // namespace fawn::actors
