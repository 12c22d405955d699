#include "actors/node/data_opener.hpp"

#include <fmt/core.h>

#include "actors/node/shards/restriping.hpp"
#include "actors/node/shards/store_places.hpp"

namespace fawn::actors {
namespace {

/// An expired record is kept this long, so that a replica whose clock is ahead by less cannot drop
/// one that the others still serve.
constexpr auto expiry_grace = std::chrono::minutes(5);

}  // namespace

/// A cold tier is one slow disk, which works best for one writer.
bool DataOpener::may_stripe() const {
  return !node_.options.keeps_format && options_.cold_directory.empty();
}

bool DataOpener::awaits_cluster() const {
  const NodeState& state = directory_.state;
  return options_.roles.backend && !state.has_data && state.cluster == ClusterId::none &&
         shards_ > 1 && may_stripe();
}

store::EngineOptions DataOpener::store_options() const {
  store::EngineOptions options = node_.options.store;
  options.directory = options_.directory + "/data";
  options.create = !directory_.state.has_data;
  options.salvage = true;
  options.stamped = true;
  options.rationed = true;
  options.conversion = store::Conversion::on_request;
  options.expiry_grace = expiry_grace;
  options.tiering.cold_directory = options_.cold_directory;
  return options;
}

store::Job<> DataOpener::open() {
  NodeState& state = directory_.state;
  const bool is_new = options_.roles.backend && !state.has_data;
  // The identity comes first, since data without one counts as damage.
  if (is_new || (!options_.roles.backend && directory_.unsaved())) {
    FAWN_TRY(co_await store::call(&NodeDirectory::save, directory_));
  }
  if (!options_.roles.backend || awaits_cluster()) {
    co_return {};
  }
  const store::EngineOptions options = store_options();
  const StoreWishes wishes{may_stripe() && state.release >= sharding_release ? shards_ : 0,
                           state.rounds};
  FAWN_LET(layout, co_await lay_out_stores(node_, options, wishes));
  const Result<> opened = co_await store::call(&ShardCrews::open_stores, crews_, options, *layout);
  if (!opened) {
    co_return explain(opened.error());
  }
  FAWN_TRY(co_await check_labels(node_.disk, options.directory, *layout));
  if (!std::exchange(state.has_data, true) || directory_.unsaved()) {
    FAWN_TRY(co_await store::call(&NodeDirectory::save, directory_));
  }
  co_return {};
}

Error DataOpener::explain(const Error& error) const {
  if (error.code == ErrorCode::invalid_argument && options_.cold_directory.empty()) {
    return {error.code, error.message + ", with --cold-dir and --flash-size"};
  }
  if (error.code != ErrorCode::not_found) {
    return error;
  }
  if (crews_.layout()->file_name().empty()) {
    return {error.code,
            fmt::format(
                "the store in {0}/data is missing; mount it, or empty {0} to join as a new node",
                options_.directory)};
  }
  return {error.code,
          fmt::format(
              "a store in {0}/data is missing ({1}); mount it, or empty {0} to join as a new "
              "node, but if it may hold a last copy, save that first with `fawn store dump --json`",
              options_.directory, error.message)};
}

}  // namespace fawn::actors
