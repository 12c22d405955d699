#include "store/tier/opening.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <filesystem>

#include "store/tier/cramped_store.hpp"

namespace fawn::store {
namespace {

using ColdMode = ColdOptions::Mode;

std::string absolute_path(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::absolute(path, ignored);
}

class ColdOpening {
public:
  ColdOpening(Core& core, Place log_end) : core_(core), log_end_(log_end) {}

  Job<ColdTier> run() {
    const Result<> opened = co_await open_if_tiered();
    if (opened) {
      co_return std::move(tier_);
    }
    if (tier_.store) {
      // Or the next attempt could find it locked.
      (void)co_await call(&ColdStore::close, *tier_.store);
    }
    co_return opened.error();
  }

private:
  Job<> open_if_tiered() {
    FAWN_LET(is_tiered, co_await find_binding());
    if (!*is_tiered) {
      co_return {};
    }
    if (binding_.batches == 0) {
      FAWN_TRY(co_await bind());
    } else {
      FAWN_TRY(check_presence());
      FAWN_TRY(co_await open_existing());
    }
    if (!options_.read_only && (stored_.binding != binding_ || !stored_.is_whole)) {
      FAWN_TRY(co_await save_binding(core_.directory, binding_));
    }
    co_return co_await remove_salvaged();
  }

  /// Yields whether there is a cold store to open or to make.
  Job<bool> find_binding() {
    const Tiering& given = options_.tiering;
    const auto read = co_await read_binding(core_.directory);
    if (!read && read.error().code != ErrorCode::damaged) {
      co_return read.error();
    }
    stored_ = read ? *read : StoredBinding{.is_whole = false};
    const bool is_lost = !stored_.binding && (!read || core_.layout.has_cold_tier());
    if (is_lost || !stored_.is_whole) {
      core_.condition.note(Finding::Kind::rebuildable, tiers_name);
    }
    binding_ = stored_.binding.value_or(Binding{.id = core_.layout.salt()});
    if (!given.cold_directory.empty()) {
      binding_.cold_directory = absolute_path(given.cold_directory);
      binding_.flash_bytes = options_.read_only ? binding_.flash_bytes : given.flash_bytes;
    } else if (!stored_.binding && !is_lost) {
      co_return false;
    } else if (is_lost || !options_.read_only) {
      co_return Error{
          ErrorCode::invalid_argument,
          fmt::format("{} keeps part of its data in {}; name that as its cold directory",
                      core_.directory.path(),
                      is_lost ? "another directory" : binding_.cold_directory)};
    }
    const auto listed = co_await call<std::vector<DirectoryEntry>>(&Disk::list, core_.disk,
                                                                   binding_.cold_directory);
    if (listed) {
      entries_ = *listed;
      std::erase_if(*entries_,
                    [](const DirectoryEntry& each) { return is_ignored_entry(each.name); });
    } else if (listed.error().code != ErrorCode::not_found) {
      co_return listed.error();
    }
    if (is_lost) {
      recognise_own_store();
    }
    co_return binding_.batches > 0 || !options_.read_only;
  }

  /// Makes up for a file `tiers` that is lost: the cold store is named after the log's salt.
  void recognise_own_store() {
    binding_.batches = 1;
    for (const DirectoryEntry& entry : entries_.value_or(std::vector<DirectoryEntry>())) {
      Binding guess = binding_;
      const std::string_view number = std::string_view(entry.name).substr(entry.name.find('-') + 1);
      std::from_chars(number.data(), number.data() + number.size(), guess.generation);
      if (guess.name() == entry.name) {
        binding_.generation = guess.generation;
        return;
      }
    }
  }

  bool holds(const std::string& name) const {
    return entries_ && std::ranges::count(*entries_, name, &DirectoryEntry::name) > 0;
  }

  Result<> check_presence() const {
    if (holds(binding_.name())) {
      return {};
    }
    const std::string what = !entries_ ? "is missing"
                             : entries_->empty()
                                 ? "is empty"
                                 : "is another store's: it has no " + binding_.name();
    // Not ErrorCode::not_found, which would mean that there is no store at all.
    return Error{ErrorCode::foreign,
                 fmt::format("the cold directory {} {}, and {} keeps part of its data in one; "
                             "mount its disk, or name the right directory",
                             binding_.cold_directory, what, core_.directory.path())};
  }

  /// The binding comes first, so that a crash leaves no cold store that is nobody's.
  Job<> bind() {
    // Without a binding, a store of our name belongs to a copy of this directory.
    const bool is_taken = holds(binding_.name()) ? !stored_.binding
                                                 : entries_ && !entries_->empty() &&
                                                       !options_.tiering.shares_directory;
    if (is_taken) {
      co_return Error{
          ErrorCode::foreign,
          fmt::format("the cold directory {} does not belong to {}: it holds {}; "
                      "choose an empty directory",
                      binding_.cold_directory, core_.directory.path(), entries_->front().name)};
    }
    FAWN_TRY(co_await make_directories(core_.disk, binding_.cold_directory));
    FAWN_TRY(co_await save_binding(core_.directory, binding_));
    FAWN_TRY(co_await create());
    tier_.state.applied = log_end_;
    co_return co_await write_state();
  }

  Job<> create() {
    FAWN_TRY(co_await remove_directory(core_.disk, binding_.path()));
    FAWN_TRY(co_await make_directories(core_.disk, binding_.path()));
    co_return co_await open(ColdMode::create);
  }

  ColdOptions options_for(ColdMode mode) const {
    const std::uint64_t buffer_bytes =
        std::clamp<std::uint64_t>(binding_.flash_bytes / 16, 1 << 20, 64 << 20);
    return {binding_.path(), mode, options_.direct_reads, buffer_bytes};
  }

  Job<> open(ColdMode mode) {
    const ColdOptions options = options_for(mode);
    FAWN_LET(store,
             co_await call<std::shared_ptr<ColdStore>>(&Disk::open_cold, core_.disk, options));
    tier_.store = std::move(*store);
    if (tier_.store->lacks_direct_reads()) {
      core_.warn(fmt::format(
          "the file system of {} has no direct I/O, so it is read through the page cache",
          binding_.cold_directory));
    }
    co_return {};
  }

  Job<> open_existing() {
    Result<> opened = co_await open(options_.read_only ? ColdMode::read : ColdMode::write);
    if (!opened && opened.error().code == ErrorCode::no_space) {
      opened = co_await open(ColdMode::read);
      if (opened) {
        tier_.store = cramped_store(core_.executor, core_.disk, options_for(ColdMode::write),
                                    std::move(tier_.store));
      }
    }
    if (!opened && opened.error().code == ErrorCode::damaged && options_.salvage) {
      binding_.is_damaged = true;
      opened = co_await open(ColdMode::salvage);
    }
    FAWN_TRY(opened);
    FAWN_TRY(read_state());
    // Past the end of the log, the mark would pass over the writes that are yet to come.
    const bool is_ahead = tier_.state.applied > log_end_;
    if (is_ahead) {
      tier_.state.applied = place_at(segment_of(log_end_), 0);
    }
    if (binding_.is_damaged && options_.salvage) {
      FAWN_TRY(note_loss("is damaged"));
      if (!options_.read_only) {
        co_return co_await rebuild();
      }
    }
    if (!options_.read_only && (is_ahead || tier_.state.batches < binding_.batches)) {
      // The loss is made known for good before its traces go.
      FAWN_TRY(co_await save_binding(core_.directory, binding_));
      co_return co_await write_state();
    }
    co_return {};
  }

  Result<> read_state() {
    const Result<ColdState> state = ColdState::decode(tier_.store->opened_state(), binding_.path());
    if (!state && (state.error().code != ErrorCode::damaged || !options_.salvage)) {
      return state.error();
    }
    tier_.state = state ? *state : ColdState{.has_records = true};
    if (tier_.state.batches < binding_.batches) {
      tier_.state.tally.doubt({});
      return note_loss("lacks its latest writes");
    }
    // A store that stands alone may have dropped its last record as a tear. A replica has not, and
    // others would take its word for what the cold store has removed since.
    const Place applied = tier_.state.applied;
    return (options_.stamped ? applied > log_end_ : segment_of(applied) > segment_of(log_end_))
               ? note_loss("is newer than " + core_.directory.path())
               : Result<>();
  }

  Result<> note_loss(const std::string& what) {
    if (!options_.salvage) {
      return Error{ErrorCode::damaged,
                   fmt::format("{} {}; run `fawn store repair`", binding_.path(), what)};
    }
    core_.condition.note({Finding::Kind::lost_records, binding_.path()});
    binding_.incomplete = true;
    return {};
  }

  /// A damaged block would stop the cold store's own compaction for ever, so what can be read goes
  /// to a new store, which takes over when the binding is saved.
  Job<> rebuild() {
    const std::shared_ptr<ColdStore> damaged = std::move(tier_.store);
    ++binding_.generation;
    binding_.is_damaged = false;
    FAWN_TRY(co_await create());
    for (std::vector<Arc> rest(1); !rest.empty();) {
      FAWN_LET(page,
               co_await call<ColdPage>(&ColdStore::scan, *damaged, rest, 32 * core_.slice_bytes()));
      rest = std::move(page->rest);
      const auto batch = std::make_shared<ColdBatch>();
      batch->puts = std::move(page->records);
      FAWN_TRY(co_await call(&ColdStore::apply, *tier_.store, batch));
    }
    tier_.state.tally.doubt({});
    FAWN_TRY(co_await write_state());
    co_return co_await call(&ColdStore::close, *damaged);
  }

  Job<> write_state() {
    binding_.batches = tier_.state.batches = std::max(tier_.state.batches, binding_.batches) + 1;
    const auto batch = std::make_shared<ColdBatch>();
    batch->state = tier_.state.encode();
    co_return co_await call(&ColdStore::apply, *tier_.store, batch);
  }

  Job<> remove_salvaged() {
    Binding previous = binding_;
    if (previous.generation-- > 0 && !options_.read_only && holds(previous.name())) {
      FAWN_TRY(co_await remove_directory(core_.disk, previous.path()));
    }
    co_return {};
  }

  Core& core_;
  const EngineOptions& options_ = core_.options;
  Place log_end_;
  ColdTier tier_;
  Binding& binding_ = tier_.binding;
  StoredBinding stored_;
  std::optional<std::vector<DirectoryEntry>> entries_;  ///< Of the cold directory, if it exists.
};

}  // namespace

Job<ColdTier> open_cold_tier(Core& core, Place log_end) {
  ColdOpening opening(core, log_end);
  co_return co_await opening.run();
}

Job<Tiering> tiering_beside(Disk& disk, std::string flash, std::string cold_directory) {
  const Directory directory(disk, std::move(flash));
  FAWN_LET(stored, co_await read_binding(directory));
  Tiering tiering;
  if (const std::optional<Binding>& bound = stored->binding) {
    tiering.cold_directory = cold_directory.empty() ? bound->cold_directory : cold_directory;
    tiering.flash_bytes = bound->flash_bytes;
    tiering.shares_directory = true;
  } else if (!cold_directory.empty()) {
    co_return Error{ErrorCode::invalid_argument,
                    directory.path() + " has no record of a flash size; open it with one first"};
  }
  co_return tiering;
}

Job<> remove_cold_store(Disk& disk, std::string flash) {
  const Directory directory(disk, std::move(flash));
  FAWN_LET(stored, co_await read_binding(directory));
  if (const std::optional<Binding>& bound = stored->binding) {
    FAWN_TRY(co_await remove_directory(disk, bound->path()));
  }
  co_return {};
}

}  // namespace fawn::store
