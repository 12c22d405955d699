#include "store/engine/core.hpp"

/// The part of RunFiles that removes runs, and keeps the spare.
namespace fawn::store {

std::uint64_t RunFiles::wanted_spare_bytes() const {
  return std::max(core_.partitions.totals().largest_bytes, lent_bytes_);
}

Job<> RunFiles::wait_for_spare() {
  while (is_changing_spare_) {
    co_await pause(core_.executor, std::chrono::milliseconds(1));
  }
  is_changing_spare_ = true;
  co_return {};
}

Job<> RunFiles::fill_spare(std::uint64_t free_bytes) {
  const std::uint64_t wanted = core_.partitions.totals().largest_bytes;
  const bool is_short = spare_bytes_ < wanted &&
                        wanted - spare_bytes_ + space_step_bytes(core_.options) <= free_bytes;
  if (!is_changing_spare_ &&
      (is_short || (spare_bytes_ > 2 * wanted && !core_.condition.is_disk_full()))) {
    is_changing_spare_ = true;
    const Result<> resized = co_await resize_spare(wanted);
    is_changing_spare_ = false;
    lent_bytes_ = 0;
    co_return resized;
  }
  co_return {};
}

Job<> RunFiles::resize_spare(std::uint64_t bytes) {
  if (bytes == 0) {
    spare_bytes_ = 0;
    co_return co_await core_.directory.remove(spare_name);
  }
  const OpenMode mode{.create = spare_bytes_ == 0, .writable = true};
  const Result<FilePtr> file = co_await core_.directory.open(spare_name, mode);
  if (!file) {
    spare_bytes_ = file.error().code == ErrorCode::not_found ? 0 : spare_bytes_;
    co_return file.error();
  }
  if (bytes < spare_bytes_) {
    FAWN_TRY(co_await call(&File::truncate, **file, bytes));
  } else if (const Result<> grown = co_await call(&File::allocate, **file, bytes); !grown) {
    (void)co_await call(&File::truncate, **file,
                        spare_bytes_);  // It may have grown part of the way.
    co_return grown;
  }
  if (std::exchange(spare_bytes_, bytes) < bytes) {
    FAWN_TRY(co_await call(&File::sync, **file));  // Or a power cut could give the room away.
  }
  co_return {};
}

Job<> RunFiles::insist_on_spare(std::uint64_t bytes) {
  if (spare_bytes_ >= bytes) {
    co_return {};
  }
  FAWN_TRY(co_await wait_for_spare());
  const Result<std::uint64_t> length = co_await core_.reserve.part_with(bytes, spare_name);
  const std::uint64_t freed = length ? std::exchange(spare_bytes_, *length) : 0;
  is_changing_spare_ = false;
  FAWN_TRY(length);
  (void)co_await core_.reserve.take_back(freed);
  co_return {};
}

Job<> RunFiles::take_spare(FileName name) {
  FAWN_TRY(co_await wait_for_spare());
  const Directory& directory = core_.directory;
  lent_bytes_ = std::max(lent_bytes_, std::exchange(spare_bytes_, 0));
  const Result<> renamed = co_await call(&Disk::rename, core_.disk, directory.path_of(spare_name),
                                         directory.path_of(name));
  is_changing_spare_ = false;
  if (!renamed && renamed.error().code == ErrorCode::not_found) {
    co_return Error{ErrorCode::no_space, directory.path() + " has no spare for a merge"};
  }
  co_return renamed;
}

Job<> RunFiles::recycle(FileName name) {
  const Directory& directory = core_.directory;
  if (lent_bytes_ > 0 || (core_.condition.is_disk_full() && spare_bytes_ < wanted_spare_bytes())) {
    FAWN_TRY(co_await wait_for_spare());
    const Result<FilePtr> file = co_await directory.open(name);
    if (const std::uint64_t length = file ? (*file)->opened_bytes() : 0; length > spare_bytes_) {
      const Result<> renamed = co_await call(&Disk::rename, core_.disk, directory.path_of(name),
                                             directory.path_of(spare_name));
      spare_bytes_ = renamed ? length : spare_bytes_;
      lent_bytes_ = spare_bytes_ >= lent_bytes_ ? 0 : lent_bytes_;
    }
    is_changing_spare_ = false;
  }
  co_return co_await core_.reserve.recycle(name);
}

Job<> RunFiles::remove(RunPtr run) {
  core_.files.close(*run);
  FAWN_TRY(co_await recycle(run->name()));
  note_removed(run->shape.file_bytes());
  if (run->is_salvaged) {
    const FileName gaps{FileKind::gaps, run->shape.number};
    (void)co_await core_.directory.remove(gaps);  // Otherwise the next opening does.
  }
  co_return {};
}

}  // namespace fawn::store
