#include "actors/node/shards/restriping.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/node/shards/store_places.hpp"
#include "store/extract.hpp"
#include "store/log/directory.hpp"

namespace fawn::actors {
namespace {

using store::call;
using store::Disk;
using store::Engine;
using store::Job;
using Entries = std::vector<store::DirectoryEntry>;
using Engines = std::vector<std::shared_ptr<Engine>>;

/// A cluster must have grown this much before its stores are uneven enough to move unasked.
constexpr unsigned rounds_outgrown = 8;
constexpr std::chrono::seconds progress_interval{5};

bool has_damage(const store::Extract& extract) {
  store::ExtractReader reader(extract.records);
  while (const auto record = reader.next()) {
    if (record->kind != store::Write::Kind::put) {
      return true;
    }
  }
  return false;
}

}  // namespace

/// Not in the unnamed namespace, since GCC warns of such a type in a coroutine's frame.
class Restriper {
public:
  Restriper(const NodeContext& node, store::EngineOptions options, StoreWishes wishes)
      : node_(node), options_(std::move(options)), wishes_(wishes) {}

  Job<StoreLayout> run() {
    const Result<Entries> entries = co_await list(data_);
    if (!entries && entries.error().code == ErrorCode::not_found && !options_.create) {
      co_return layout_;  // Opening the store says what is missing.
    }
    if (options_.create && (entries ? is_empty(*entries) : true)) {
      FAWN_TRY(co_await lay_out_afresh());
      co_return layout_;
    }
    FAWN_TRY(co_await read_layout());
    FAWN_TRY(co_await check_labels(node_.disk, data_, layout_));
    if (options_.create) {
      co_return layout_;
    }
    if (const Result<> moved = co_await restripe(); !moved) {
      node_.reached(Branch::restriping_cut_short);
      node_.warn("the stores stay as they are until the next start: " + moved.error().message);
      // A step that has failed may have renamed the file all the same.
      FAWN_TRY(co_await read_layout());
    }
    co_return layout_;
  }

private:
  static bool is_empty(const Entries& entries) {
    return std::ranges::all_of(entries,
                               [](const auto& one) { return store::is_ignored_entry(one.name); });
  }

  store::Outcome<Entries> list(const std::string& directory) const {
    return call<Entries>(&Disk::list, node_.disk, directory);
  }

  /// The process that renamed the file may have ended before it synced the directory.
  Job<> read_layout() {
    FAWN_LET(entries, co_await list(data_));
    FAWN_LET(layout, layout_among(*entries, data_));
    layout_ = *layout;
    if (!layout_.file_name().empty()) {
      FAWN_TRY(co_await call(&Disk::sync_directory, node_.disk, data_));
    }
    co_return {};
  }

  Job<> save_layout(StoreLayout layout) {
    const std::string before = data_ + "/" + layout_.file_name();
    const std::string after = data_ + "/" + layout.file_name();
    if (layout_.file_name().empty()) {
      const store::OpenMode mode{.create = true, .writable = true};
      FAWN_TRY(co_await call<std::shared_ptr<store::File>>(&Disk::open, node_.disk, after, mode));
    } else if (layout.file_name().empty()) {
      FAWN_TRY(co_await call(&Disk::remove, node_.disk, before));
    } else {
      FAWN_TRY(co_await call(&Disk::rename, node_.disk, before, after));
    }
    FAWN_TRY(co_await call(&Disk::sync_directory, node_.disk, data_));
    layout_ = layout;
    co_return {};
  }

  /// Each store has a reserve and garbage of its own, so a small disk gets fewer.
  Striping wanted(std::uint64_t room_bytes) const {
    if (const std::uint64_t flash_bytes = options_.tiering.flash_bytes; flash_bytes != 0) {
      room_bytes = std::min(room_bytes, flash_bytes);
    }
    const auto stores = static_cast<unsigned>(std::clamp<std::uint64_t>(
        room_bytes / (node_.limits.store_segments * options_.segment_bytes), 1,
        wishes_.stores_max));
    return {stores, stores == 1 ? 1 : std::clamp(wishes_.rounds, 1U, cells_max / stores)};
  }

  store::Outcome<std::uint64_t> free_bytes(const std::string& directory) const {
    return call<std::uint64_t>(&Disk::free_bytes, node_.disk, directory);
  }

  Job<> lay_out_afresh() {
    if (wishes_.stores_max < 2) {
      co_return {};
    }
    // On a disk that is too full for this, the store waits for room.
    const Result<> made = co_await store::make_directories(node_.disk, data_);
    if (!made) {
      co_return made.error().code == ErrorCode::no_space ? Result<>() : made;
    }
    FAWN_LET(free, co_await free_bytes(data_));
    const StoreLayout layout{wanted(*free)};
    if (layout.main.stores > 1) {
      FAWN_TRY(co_await save_layout(layout));
    }
    co_return {};
  }

  Job<std::uint64_t> measure() {
    std::uint64_t bytes = 0;
    for (unsigned index = 0; index < layout_.main.stores; ++index) {
      const std::string directory = layout_.directory(data_, index);
      FAWN_LET(entries, co_await list(directory));
      for (const store::DirectoryEntry& entry : *entries) {
        bytes += entry.name.ends_with(".log") || entry.name.ends_with(".run") ? entry.bytes : 0;
      }
    }
    co_return bytes;
  }

  /// A move that was cut short is finished first, and then there may be another.
  Job<> restripe() {
    FAWN_TRY(co_await remove_spent_stores());
    for (bool is_done = wishes_.stores_max == 0; !is_done;) {
      const Result<std::uint64_t> bytes = co_await measure();
      if (!bytes) {
        co_return bytes.error().code == ErrorCode::not_found ? Result<>() : bytes.error();
      }
      FAWN_LET(free, co_await free_bytes(data_));
      is_done = !layout_.other;
      const Striping target = layout_.other.value_or(wanted(*free + *bytes));
      const bool is_asked = node_.options.restripes;
      const unsigned rounds_enough = layout_.main.rounds * rounds_outgrown;
      if (!layout_.other && target.stores == layout_.main.stores &&
          (target.stores == 1 ||
           (is_asked ? target == layout_.main : target.rounds < rounds_enough))) {
        break;
      }
      if (!is_asked && *bytes > node_.limits.restriped_bytes) {
        node_.warn(fmt::format(
            "{} has {} stores, laid out for other shards or a smaller cluster; start the node once "
            "with --restripe, which first moves its {} MiB to {}",
            data_, layout_.stores(), *bytes >> 20, target.stores));
        break;
      }
      bytes_ = *bytes;
      FAWN_TRY(co_await move_to(target));
      FAWN_TRY(co_await remove_spent_stores());
    }
    co_return {};
  }

  Job<> remove_spent_stores() {
    if (!layout_.other || layout_.boundary != 0) {
      co_return {};
    }
    const Striping spent = *layout_.other;
    if (spent.is_root()) {
      FAWN_TRY(co_await remove_root_store());
    } else {
      for (unsigned index = 0; index < spent.stores; ++index) {
        FAWN_TRY(co_await store::remove_directory(node_.disk, spent.directory(data_, index)));
      }
      FAWN_TRY(co_await rescue_strays(spent));
      FAWN_TRY(co_await store::remove_directory(node_.disk, spent.directory(data_)));
    }
    FAWN_TRY(co_await call(&Disk::sync_directory, node_.disk, data_));
    const StoreLayout settled{layout_.main};
    co_return co_await save_layout(settled);
  }

  /// Such as the original that a repair has kept.
  Job<> rescue_strays(Striping spent) {
    const std::string directory = spent.directory(data_);
    const Result<Entries> entries = co_await list(directory);
    for (std::size_t i = 0; entries && i < entries->size(); ++i) {
      const std::string before = fmt::format("{}/{}", directory, (*entries)[i].name);
      const std::string after =
          fmt::format("{}/from-{}-{}", data_, spent.name(), (*entries)[i].name);
      FAWN_TRY(co_await call(&Disk::rename, node_.disk, before, after));
      node_.inform(fmt::format("{} is now {}", before, after));
    }
    co_return {};
  }

  Job<> remove_root_store() {
    FAWN_LET(entries, co_await list(data_));
    for (const store::DirectoryEntry& entry : *entries) {
      if (!entry.is_directory && entry.name != layout_.file_name() &&
          !store::is_ignored_entry(entry.name)) {
        const std::string path = data_ + "/" + entry.name;
        FAWN_TRY(co_await call(&Disk::remove, node_.disk, path));
      }
    }
    co_return {};
  }

  Job<> move_to(Striping target) {
    FAWN_TRY(co_await check_room(target.stores, 0));
    node_.inform(fmt::format("moves {} MiB from {} stores to {}", bytes_ >> 20, layout_.main.stores,
                             target.stores));
    Result<> moved = co_await open_and_move(target);
    // A write that is still under way could land on top of what a reopened store has written.
    for (const Engines* engines : {&sources_, &targets_}) {
      for (const auto& engine : *engines) {
        (void)co_await call(&Engine::close, *engine);
        while (engine->health().stalled_for > store::Duration()) {
          co_await store::pause(node_.executor, Milliseconds(10));
        }
      }
    }
    // No store may be destroyed inside its own callback.
    co_await store::pause(node_.executor);
    sources_.clear();
    targets_.clear();
    if (moved) {
      node_.reached(Branch::restriped);
    }
    co_return moved;
  }

  /// The records of a piece are in both places for a while. The stores must not end up full.
  Job<> check_room(unsigned stores, double share) {
    FAWN_LET(free, co_await free_bytes(data_));
    const double needed =
        2 * share * static_cast<double>(bytes_) +
        static_cast<double>(stores * options_.segment_bytes) * (options_.reserve_pieces + 6);
    if (static_cast<double>(*free) < needed) {
      co_return Error{ErrorCode::no_space,
                      fmt::format("moving the records needs {:.0f} MiB free", needed / (1 << 20))};
    }
    co_return {};
  }

  Job<> open_all(Engines& engines, Striping striping, bool creates) {
    for (unsigned index = 0; index < striping.stores; ++index) {
      store::EngineOptions options = share_of_store(options_, striping.stores);
      options.directory = striping.directory(data_, index);
      options.create = creates;
      options.sync = options.rationed = false;
      options.conversion = store::Conversion::at_opening;
      options.tiering.flash_bytes = 0;
      options.now_ms = [] { return 1; };  // No clock has been checked, so nothing has expired.
      store::Outcome<std::shared_ptr<Engine>> opened;
      Engine::open(node_.executor, node_.disk, std::move(options), opened.callback());
      FAWN_LET(engine, co_await opened);
      engines.push_back(*engine);
    }
    co_return {};
  }

  /// The first release knows no layout file, and would serve a root store that lacks what has
  /// moved.
  Job<> await_conversion(const Engine& engine) {
    const store::Instant deadline = node_.now() + node_.options.disk_timeout;
    while (engine.stats().format == 1) {
      if (node_.now() > deadline) {
        co_return Error{ErrorCode::io, "the store has not converted to format 2"};
      }
      co_await store::pause(node_.executor, Milliseconds(1));
    }
    co_return {};
  }

  Job<> open_and_move(Striping target) {
    FAWN_TRY(co_await open_all(sources_, layout_.main, false));
    FAWN_TRY(co_await await_conversion(*sources_.front()));
    if (!layout_.other) {
      const StoreLayout begun{layout_.main, target};
      FAWN_TRY(co_await save_layout(begun));
    }
    FAWN_TRY(co_await open_all(targets_, target, layout_.boundary == 0));
    store::Instant report_at = node_.now() + progress_interval;
    for (Arc piece{layout_.boundary};; piece.first = piece.last + 1) {
      piece.last =
          std::min(layout_.main.cell_at(piece.first).last, target.cell_at(piece.first).last);
      FAWN_LET(has_records, co_await copy(piece, *sources_[layout_.main.store_of(piece.first)],
                                          *targets_[target.store_of(piece.first)]));
      if (piece.last == store::position_max) {
        const StoreLayout finished{target, layout_.main};
        co_return co_await switch_to(finished);
      }
      if (*has_records) {
        const StoreLayout advanced{layout_.main, target, piece.last + 1};
        FAWN_TRY(co_await switch_to(advanced));
        Engine& source = *sources_[layout_.main.store_of(piece.first)];
        const store::Stamp none{.arc = piece};
        FAWN_TRY(co_await call(&Engine::stamp, source, none));
        FAWN_TRY(co_await call(&Engine::drop, source, piece));
      }
      if (node_.now() >= report_at) {
        report_at = node_.now() + progress_interval;
        node_.inform(
            fmt::format("has moved {:.0f}% of the ring", 100 * Arc{0, piece.last}.share()));
      }
    }
  }

  /// The new stores must have all that the layout will say that they have, their stamps included.
  /// A store that is short of room logs those only ahead of a record.
  Job<> switch_to(StoreLayout layout) {
    for (const auto& engine : targets_) {
      const store::Handover unchanged = engine->handover();
      FAWN_TRY(co_await call(&Engine::set_handover, *engine, unchanged));
    }
    co_return co_await save_layout(layout);
  }

  /// Whether the piece had records. Damage stays where it is, for the node to heal.
  Job<bool> copy(Arc piece, Engine& source, Engine& target) {
    const Error damaged{ErrorCode::damaged, "a store has damage, which must be healed first"};
    std::unique_ptr<store::Intake> intake;
    for (Arc rest = piece;;) {
      const store::ExtractLimits limits = node_.limits.extract();
      FAWN_LET(extract, co_await call<store::Extract>(&Engine::scan, source, rest, limits));
      if (has_damage(*extract) || source.health().incomplete || target.health().incomplete) {
        co_return damaged;
      }
      if (!intake && !extract->records.empty()) {
        FAWN_TRY(co_await check_room(targets_.size(), piece.share()));
        intake = target.take_in(piece);
      }
      if (intake) {
        FAWN_TRY(co_await call(&store::Intake::add, *intake, extract->last, extract->records));
      }
      if (extract->last == piece.last) {
        break;
      }
      rest.first = extract->last + 1;
    }
    if (!intake) {
      FAWN_TRY(co_await call(&Engine::drop, target, piece));
    }
    store::Stamps stamps = stamps_within(source.stamps(), piece);
    stamps.insert(stamps.begin(), {.arc = piece});
    for (const store::Stamp& stamp : stamps) {
      FAWN_TRY(co_await call(&Engine::stamp, target, stamp));
    }
    co_return intake != nullptr;
  }

  const NodeContext& node_;
  const store::EngineOptions options_;
  const std::string& data_ = options_.directory;
  const StoreWishes wishes_;
  StoreLayout layout_;       ///< As it is on the disk.
  std::uint64_t bytes_ = 0;  ///< To be moved.
  Engines sources_;
  Engines targets_;
};

store::EngineOptions share_of_store(store::EngineOptions options, unsigned stores) {
  constexpr std::uint32_t open_files_min = 16;
  options.tiering.index_bytes = part_for_store(options.tiering.index_bytes, stores);
  options.open_files_max =
      std::max(options.open_files_max / stores, std::min(options.open_files_max, open_files_min));
  return options;
}

Job<StoreLayout> lay_out_stores(const NodeContext& node, store::EngineOptions options,
                                StoreWishes wishes) {
  Restriper restriper(node, std::move(options), wishes);
  co_return co_await restriper.run();
}

}  // namespace fawn::actors
