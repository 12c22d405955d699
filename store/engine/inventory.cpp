#include "store/engine/inventory.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace fawn::store {
namespace {

struct Listing {
  bool has_manifest = false;
  std::optional<std::string> stranger;
};

Listing sort_files(const std::vector<DirectoryEntry>& entries, Inventory& inventory, Core& core) {
  Listing listing{std::ranges::count(entries, manifest_name.text(), &DirectoryEntry::name) > 0};
  // Beside no manifest, the file of a cold tier must keep a new store from being made over it.
  const auto is_expected = [&](const std::string& name) {
    return name == manifest_name.text() || name == manifest_name.text().append(draft_suffix) ||
           name == reserve_name.text().append(draft_suffix) || is_ignored_entry(name) ||
           (listing.has_manifest &&
            (name == tiers_name.text() || name == tiers_name.text().append(draft_suffix)));
  };
  for (const DirectoryEntry& entry : entries) {
    const std::optional<FileName> name =
        entry.name == reserve_name.text() ? reserve_name : FileName::parse(entry.name);
    if (name && name->kind == FileKind::reserve) {
      core.reserve.adopt(*name, entry.bytes);
    } else if (name && name->kind == FileKind::run) {
      inventory.runs.insert(name->number);
    } else if (name && name->kind == FileKind::gaps) {
      inventory.runs_with_gaps.insert(name->number);
    } else if (name) {
      (name->kind == FileKind::segment ? inventory.segments : inventory.summaries)[name->number] =
          entry.bytes;
    } else if (entry.name == spare_name.text() && listing.has_manifest) {
      core.runs.adopt_spare(entry.bytes);
    } else if (entry.name == checkpoint_name.text()) {
      inventory.has_checkpoint = true;
    } else if (!is_expected(entry.name)) {
      listing.stranger = entry.name;
    }
  }
  return listing;
}

Job<> read_manifest(Core& core, Inventory& inventory) {
  const OpenMode mode{.direct = core.options.direct_reads};
  FAWN_LET(file, co_await core.directory.open(manifest_name, mode));
  core.layout.set_alignment((*file)->alignment());
  constexpr std::uint64_t manifest_bytes_max = 64 << 20;
  FAWN_LET(chunk,
           co_await read_range(*file, 0, std::min((*file)->opened_bytes(), manifest_bytes_max)));
  FAWN_LET(manifest, Manifest::decode(chunk->bytes, core.directory.path_of(manifest_name)));
  inventory.manifest = *manifest;
  if (manifest->encode() != chunk->bytes) {
    core.condition.note(Finding::Kind::rebuildable, manifest_name);
    inventory.manifest_needs_saving = true;
  }
  co_return {};
}

/// Without a manifest, the files that are there are all that is known.
Job<> guess_manifest(Core& core, Inventory& inventory, const Listing& listing) {
  // A crash can leave a new store with segments of which nothing has reached the disk.
  bool is_unwritten = listing.has_manifest && !listing.stranger && inventory.summaries.empty() &&
                      inventory.runs.empty();
  std::vector<FileName> names;
  for (const auto& entry : inventory.segments) {
    names.push_back({FileKind::segment, entry.first});
  }
  for (const std::uint32_t number : inventory.runs) {
    names.push_back({FileKind::run, number});
  }
  for (const FileName& name : names) {
    const OpenMode mode{.direct = core.options.direct_reads};
    FAWN_LET(file, co_await core.directory.open(name, mode));
    FAWN_LET(chunk, co_await read_range(*file, 0, FileHeader::bytes));
    const std::optional<FileHeader> header = FileHeader::decode(chunk->bytes);
    if (header && header->version <= format_version) {
      core.layout.set_alignment((*file)->alignment());
      inventory.manifest.salt = header->salt;
      inventory.missing.push_back(manifest_name);
      co_return {};
    }
    is_unwritten &= chunk->bytes.find_first_not_of('\0') == std::string_view::npos;
  }
  if (is_unwritten && !inventory.segments.empty()) {
    inventory.missing.push_back(manifest_name);
    co_return {};
  }
  co_return Error{ErrorCode::foreign,
                  core.directory.path() + " is not a Fawn store; choose another directory"};
}

Job<> create_manifest(Core& core, Inventory& inventory) {
  // Not a secret, but not known to clients either, who could otherwise aim keys at one page.
  const auto now = static_cast<std::uint64_t>(core.executor.wall_time().time_since_epoch().count());
  const std::string& path = core.directory.path();
  inventory.manifest.salt = std::uint64_t{checksum(path, now)} << 32 | checksum(path, ~now);
  FAWN_TRY(co_await save_manifest(core.directory, inventory.manifest));
  co_return co_await read_manifest(core, inventory);
}

void compare_with_manifest(Inventory& inventory) {
  const std::vector<std::uint32_t>& listed = inventory.manifest.segments;
  const std::uint32_t last_listed = segment_of(inventory.manifest.confirmed);
  const auto take_obsolete = [&](FileKind kind, std::map<std::uint32_t, std::uint64_t>& files) {
    std::erase_if(files, [&](const auto& file) {
      const bool is_obsolete = file.first <= last_listed &&
                               !std::binary_search(listed.begin(), listed.end(), file.first);
      if (is_obsolete) {
        inventory.obsolete.push_back({kind, file.first});
      }
      return is_obsolete;
    });
  };
  take_obsolete(FileKind::summary, inventory.summaries);
  take_obsolete(FileKind::segment, inventory.segments);

  std::vector<std::uint32_t> expected = listed;
  std::uint32_t next = last_listed + 1;
  for (auto later = inventory.segments.upper_bound(last_listed); later != inventory.segments.end();
       ++later) {
    expected.push_back(std::exchange(next, later->first + 1));
  }
  if (inventory.summaries.contains(next)) {
    expected.push_back(next);
  }
  for (const std::uint32_t number : expected) {
    if (!inventory.segments.contains(number)) {
      inventory.missing.push_back({FileKind::segment, number});
    }
  }
}

}  // namespace

Job<bool> is_manifest_damaged(Core& core) {
  Inventory inventory;
  const Result<> read = co_await read_manifest(core, inventory);
  co_return read
      ? inventory.manifest_needs_saving
      : read.error().code == ErrorCode::damaged || read.error().code == ErrorCode::not_found;
}

Job<Inventory> take_inventory(Core& core) {
  const std::string& path = core.directory.path();
  const bool may_create = core.options.create && !core.options.read_only;
  if (may_create) {
    FAWN_TRY(co_await make_directories(core.disk, path));
  }
  Inventory inventory;
  FAWN_LET(lock, co_await call<std::shared_ptr<void>>(&Disk::lock, core.disk, path));
  inventory.lock = std::move(*lock);
  FAWN_LET(entries, co_await call<std::vector<DirectoryEntry>>(&Disk::list, core.disk, path));
  const Listing listing = sort_files(*entries, inventory, core);

  const bool has_records = !inventory.segments.empty() || !inventory.runs.empty();
  Result<> read = Error{ErrorCode::damaged, core.directory.path_of(manifest_name) +
                                                " is missing; run `fawn store repair`"};
  if (listing.has_manifest) {
    read = co_await read_manifest(core, inventory);
  } else if (!has_records && listing.stranger) {
    read = Error{ErrorCode::foreign,
                 fmt::format("{} is not a Fawn store: it holds {}; choose an empty directory", path,
                             *listing.stranger)};
  } else if (!has_records && !may_create) {
    read = Error{ErrorCode::not_found, path + " holds no Fawn store"};
  } else if (!has_records && inventory.summaries.empty() && !inventory.has_checkpoint) {
    read = co_await create_manifest(core, inventory);
  }
  if (read) {
    compare_with_manifest(inventory);
  } else if (read.error().code != ErrorCode::damaged) {
    co_return read.error();
  } else if (!has_records && core.options.salvage && !listing.stranger) {
    inventory.missing.push_back(manifest_name);
    inventory.manifest = {};
  } else {
    FAWN_TRY(co_await guess_manifest(core, inventory, listing));
    if (!core.options.salvage) {
      co_return read.error();
    }
  }
  inventory.is_guessed = !read;
  if (core.options.direct_reads && core.layout.alignment() == 1) {
    core.warn(fmt::format(
        "the file system of {} has no direct I/O, so it is read through the page cache", path));
  }
  core.adopt(inventory.manifest);
  co_return inventory;
}

}  // namespace fawn::store
