#include "fawn/store.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "store/embedded/implementation.hpp"
#include "store/fallible.hpp"

namespace fawn {
namespace {

using store::Callback;
using store::DiskLoop;
using store::Engine;
using store::Found;
using store::SharedLoop;
using store::Write;

std::optional<Error> fault_in(std::string_view key, std::string_view value = {}) {
  if (key.empty() || key.size() > store::key_bytes_max) {
    return Error{ErrorCode::invalid_argument, fmt::format("a key has {} bytes; use from 1 to {}",
                                                          key.size(), store::key_bytes_max)};
  }
  if (value.size() > store::value_bytes_max) {
    return Error{ErrorCode::invalid_argument, fmt::format("a value has {} bytes; use at most {}",
                                                          value.size(), store::value_bytes_max)};
  }
  return std::nullopt;
}

store::Lookup lookup_of(std::string_view key) {
  return {.position = store::position_of(key), .key = key};
}

Write put_of(const Store::Item& item) {
  Write write{.position = store::position_of(item.key), .key = item.key, .value = item.value};
  if (item.expires) {
    const auto time = std::chrono::floor<std::chrono::milliseconds>(*item.expires);
    write.attributes.expires_ms = std::max<std::int64_t>(time.time_since_epoch().count(), 1);
  }
  return write;
}

Store::Value absent() {
  return std::optional<std::string>();
}

}  // namespace

Store::Implementation::Implementation(std::shared_ptr<SharedLoop> loop, std::string directory,
                                      Options options)
    : loop_(std::move(loop)), directory_(std::move(directory)), options_(std::move(options)) {}

Store::Implementation::~Implementation() {
  (void)close();
}

Result<> Store::Implementation::open_engine(bool is_neighbour) {
  if (directory_.empty()) {
    return Error{ErrorCode::invalid_argument, "cannot open a store: no directory is named"};
  }
  return loop_->await([&](DiskLoop& loop, const Callback<>& done) {
    Engine::open(loop, loop.disk(),
                 {.directory = directory_,
                  .create = options_.create,
                  .sync = options_.sync,
                  .direct_reads = options_.direct_io,
                  .open_files_max = store::open_files_share(),
                  .conversion = store::Conversion::at_opening,
                  .tiering = {.cold_directory = options_.cold_directory,
                              .flash_bytes = options_.flash_bytes,
                              .index_bytes = options_.index_bytes,
                              .shares_directory = is_neighbour}},
                 [this, done](Result<std::shared_ptr<Engine>> engine) {
                   if (!engine) {
                     return done(engine.error());
                   }
                   engine_ = std::move(*engine);
                   if (engine_->handover().stage != store::Handover::Stage::none) {
                     moving_in_ = engine_->handover().arc;
                   }
                   done({});
                 });
  });
}

Result<Store> Store::Implementation::open(std::shared_ptr<SharedLoop> loop,
                                          const std::string& directory, const Options& options,
                                          bool is_neighbour) {
  auto implementation = std::make_unique<Implementation>(std::move(loop), directory, options);
  if (const Result<> opened = implementation->open_engine(is_neighbour); !opened) {
    return opened.error();
  }
  return Store(std::move(implementation));
}

Result<> Store::Implementation::close() {
  Result<> closed = call(&Engine::close);
  loop_->inside([&] { engine_.reset(); });
  return closed;
}

Error Store::Implementation::closed() const {
  return {ErrorCode::invalid_argument, fmt::format("cannot use {}: it is closed", directory_)};
}

std::optional<Error> Store::Implementation::refusal(store::Position position) const {
  if (moving_in_ && moving_in_->contains(position)) {
    return Error{ErrorCode::unavailable,
                 fmt::format("the key's range has not finished moving into {}; wait for the split "
                             "or merge, or repeat it if it was interrupted",
                             directory_)};
  }
  for (const store::Arc& arc : moved_out_) {
    if (arc.contains(position)) {
      return Error{ErrorCode::unavailable,
                   fmt::format("the key's range has moved out of {}; use the store that took it",
                               directory_)};
    }
  }
  return std::nullopt;
}

Store::Value Store::Implementation::value_of(const Found& found, store::WallTime now) const {
  switch (found.status) {
    case Found::Status::hit:
      return has_expired(found.attributes, now)
                 ? absent()
                 : Value(std::optional<std::string>(std::in_place, found.value));
    case Found::Status::miss:
      return absent();
    case Found::Status::damaged:
      return Error{ErrorCode::damaged,
                   fmt::format("the key's record in {} is damaged; put or erase the key, or run "
                               "`fawn store repair`",
                               directory_)};
    default:
      return Error{ErrorCode::io, fmt::format("cannot read the key's record in {}", directory_)};
  }
}

/// Fills in the `values` that do not hold an error already.
void Store::Implementation::get(std::span<const store::Lookup> lookups, std::span<Value> values) {
  const auto begin = [&](DiskLoop& loop, SharedLoop::Call& call) {
    if (!engine_) {
      std::fill(values.begin(), values.end(), closed());
      return call.finish();
    }
    for (std::size_t i = 0; i < lookups.size(); ++i) {
      if (std::optional<Error> error = refusal(lookups[i].position)) {
        values[i] = std::move(*error);
      }
    }
    engine_->get(lookups, [this, values, &loop, &call](std::span<const Found> found) {
      const store::WallTime now = loop.wall_time();
      for (std::size_t i = 0; i < found.size(); ++i) {
        if (values[i]) {
          values[i] = value_of(found[i], now);
        }
      }
      call.finish();
    });
  };
  loop_->run(begin, SharedLoop::Start::reading);
}

Result<> Store::Implementation::write(std::span<const Write> writes) {
  for (const Write& write : writes) {
    if (std::optional<Error> fault = fault_in(write.key, write.value)) {
      return std::move(*fault);
    }
  }
  // A batch is a group already, and is better written while the one before it is synced.
  if (options_.sync && writes.size() == 1) {
    Result<> written = groups_.write(writes.front(), [this](auto all) { return write_once(all); });
    // A group is refused as a whole, perhaps for another thread's write.
    if (written || (written.error().code != ErrorCode::no_space &&
                    written.error().code != ErrorCode::unavailable)) {
      return written;
    }
  }
  // A refusal makes the engine look at the free space again, so a second one is up to date.
  Result<> written = write_once(writes);
  return written || written.error().code != ErrorCode::no_space ? written : write_once(writes);
}

Result<> Store::Implementation::write_once(std::span<const Write> writes) {
  const auto begin = [&](DiskLoop&, Callback<> done) {
    if (!engine_) {
      return done(closed());
    }
    for (const Write& write : writes) {
      if (std::optional<Error> error = refusal(write.position)) {
        return done(std::move(*error));
      }
    }
    is_writing_ = true;
    engine_->write(writes, std::move(done));
    is_writing_ = false;
  };
  return loop_->await(begin);
}

Result<> Store::Implementation::call(void (Engine::*method)(Callback<>)) {
  return loop_->await([&](DiskLoop&, Callback<> done) {
    return engine_ ? (*engine_.*method)(std::move(done)) : done(closed());
  });
}

Store::Stats Store::Implementation::stats() const {
  store::EngineStats stats;
  loop_->inside([&] { stats = engine_ ? engine_->stats() : stats; });
  return {.keys = stats.keys,
          .live_bytes = stats.live_bytes,
          .disk_bytes = stats.disk_bytes,
          .index_bytes = stats.index_bytes,
          .writes = stats.writes,
          .syncs = stats.syncs,
          .device_reads = stats.device_reads,
          .cold_keys = stats.cold_keys,
          .cold_disk_bytes = stats.cold_disk_bytes,
          .cold_reads = stats.cold_reads,
          .owed_bytes = stats.owed_bytes,
          .written_bytes = stats.written_bytes,
          .busy = stats.busy};
}

Store::Store(std::unique_ptr<Implementation> implementation)
    : implementation_(std::move(implementation)) {}
Store::Store(Store&&) noexcept = default;
Store& Store::operator=(Store&&) noexcept = default;
Store::~Store() = default;

Result<Store> Store::open(const std::string& directory) {
  return open(directory, Options());
}

Result<Store> Store::open(const std::string& directory, const Options& options) {
  FAWN_LET_OR_RETURN(loop, SharedLoop::create(options.io_uring ? store::IoMethod::automatic
                                                               : store::IoMethod::threads));
  return Implementation::open(*loop, directory, options);
}

Result<Store> Store::open_neighbour(const std::string& directory) {
  return implementation_->open_neighbour(directory);
}

Result<> Store::close() {
  return implementation_->close();
}

Store::Value Store::get(std::string_view key) {
  if (std::optional<Error> fault = fault_in(key)) {
    return std::move(*fault);
  }
  const store::Lookup lookup = lookup_of(key);
  Value value = absent();
  implementation_->get({&lookup, 1}, {&value, 1});
  return value;
}

std::vector<Store::Value> Store::multi_get(std::span<const std::string_view> keys) {
  std::vector<store::Lookup> lookups(keys.size());
  std::vector<Value> values(keys.size(), absent());
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (std::optional<Error> fault = fault_in(keys[i])) {
      values[i] = std::move(*fault);
    } else {
      lookups[i] = lookup_of(keys[i]);
    }
  }
  implementation_->get(lookups, values);
  return values;
}

Result<> Store::put(std::string_view key, std::string_view value, Expiry expires) {
  const Write write = put_of({key, value, expires});
  return implementation_->write({&write, 1});
}

Result<> Store::multi_put(std::span<const Item> items) {
  std::vector<Write> writes(items.size());
  std::transform(items.begin(), items.end(), writes.begin(), put_of);
  return implementation_->write(writes);
}

Result<> Store::erase(std::string_view key) {
  const Write write{.kind = Write::Kind::erase, .position = position_of(key), .key = key};
  return implementation_->write({&write, 1});
}

Result<> Store::sync() {
  return implementation_->call(&Engine::sync);
}

Result<> Store::scan(const std::function<bool(const Item&)>& visit) {
  return implementation_->scan(visit);
}

Result<> Store::split(Range range, Store& to) {
  return implementation_->move({range.first, range.last}, *to.implementation_);
}

std::uint64_t Store::position_of(std::string_view key) {
  return store::position_of(key);
}

Result<> Store::compact() {
  return implementation_->call(&Engine::compact);
}

Result<> Store::checkpoint() {
  return implementation_->call(&Engine::checkpoint);
}

Store::Stats Store::stats() const {
  return implementation_->stats();
}

}  // namespace fawn
