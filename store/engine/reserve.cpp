#include "store/engine/reserve.hpp"

#include <algorithm>

#include "store/check.hpp"
#include "store/engine/log_reader.hpp"

namespace fawn::store {
namespace {

constexpr std::uint64_t copy_bytes_max = 512 << 10;

bool is_no_space(const Result<>& result) {
  return !result && result.error().code == ErrorCode::no_space;
}

}  // namespace

std::uint64_t space_step_bytes(const EngineOptions& options) {
  return std::min<std::uint64_t>(options.segment_bytes, 1 << 20);
}

Job<> write_zeros(Core& core, File& file, std::uint64_t first, std::uint64_t end) {
  const std::size_t most = std::min(end - first, copy_bytes_max);
  const std::shared_ptr<char> zeros = core.buffers.take(most, 1);
  std::fill_n(zeros.get(), most, '\0');
  for (std::uint64_t at = first; at < end; at += most) {
    const std::span<const char> bytes(zeros.get(), std::min<std::uint64_t>(most, end - at));
    FAWN_TRY(co_await call(&File::write, file, at, bytes, zeros));
  }
  co_return co_await call(&File::sync, file);
}

/// One change to the files runs at a time.
class Reserve::Turn {
public:
  explicit Turn(Reserve& reserve) : reserve_(reserve) {
    FAWN_CHECK(!std::exchange(reserve_.is_in_use_, true));
  }
  Turn(const Turn&) = delete;
  Turn& operator=(const Turn&) = delete;
  ~Turn() { reserve_.is_in_use_ = false; }

private:
  Reserve& reserve_;
};

Job<> Reserve::wait_for_turn() {
  while (is_in_use_) {
    co_await pause(core_.executor, std::chrono::milliseconds(1));
  }
  co_return {};
}

std::uint64_t Reserve::step_bytes() const {
  return space_step_bytes(core_.options);
}

std::uint32_t Reserve::pieces() const {
  return core_.options.reserve_pieces + (core_.partitions.totals().runs > 0 ? 1 : 0);
}

std::uint64_t Reserve::disk_bytes() const {
  return piece_bytes() + (files_.contains(0) ? files_.at(0) : 0);
}

std::uint64_t Reserve::piece_bytes() const {
  std::uint64_t total = 0;
  for (const auto& [number, bytes] : files_) {
    total += number == 0 ? 0 : bytes;
  }
  return total;
}

bool Reserve::has_all_pieces() const {
  return piece_bytes() >= pieces() * wanted_piece_bytes_;
}

/// The shortest that will do; 0 for none.
std::uint32_t Reserve::number_of_piece_for(std::uint64_t bytes) const {
  std::uint32_t best = 0;
  for (const auto& [number, length] : files_) {
    if (number != 0 && length >= bytes && (best == 0 || length < files_.at(best))) {
      best = number;
    }
  }
  return best;
}

std::uint64_t Reserve::piece_for(std::uint64_t bytes) const {
  const std::uint32_t number = number_of_piece_for(bytes);
  return number == 0 ? 0 : files_.at(number);
}

bool Reserve::can_part_with(std::uint64_t bytes) const {
  const std::uint64_t piece = piece_for(bytes);
  return piece != 0 && piece_bytes() - piece >= wanted_piece_bytes_;
}

Job<> Reserve::resize(std::uint32_t number, std::uint64_t bytes) {
  const FileName name{FileKind::reserve, number};
  if (bytes < FileHeader::bytes) {
    files_.erase(number);
    co_return co_await core_.directory.remove(name);
  }
  const OpenMode mode{.create = !files_.contains(number), .writable = true};
  const Result<FilePtr> file = co_await core_.directory.open(name, mode);
  if (!file) {
    if (file.error().code == ErrorCode::not_found) {
      files_.erase(number);
    }
    co_return file.error();
  }
  const std::uint64_t held = files_[number] = (*file)->opened_bytes();
  if (bytes <= held) {
    FAWN_TRY(co_await call(&File::truncate, **file, bytes));
  } else if (const Result<> grown = co_await call(&File::allocate, **file, bytes); !grown) {
    (void)co_await call(&File::truncate, **file, held);  // It may have grown part of the way.
    co_return grown;
  }
  files_[number] = bytes;
  if (held == 0) {
    FAWN_TRY(co_await write_range(**file, 0, core_.layout.header_of(reserve_name).encode()));
  }
  if (bytes > held) {
    FAWN_TRY(co_await call(&File::sync, **file));  // Or a power cut could give the room away.
  }
  co_return {};
}

Job<> Reserve::fill(std::uint64_t piece_bytes, std::uint64_t free_bytes) {
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  wanted_piece_bytes_ = piece_bytes;
  // Some is left for summaries, and for other stores on the disk.
  std::uint64_t spare = free_bytes - std::min(free_bytes, step_bytes() / 2);
  bool is_whole = true;
  for (std::uint32_t number = 0; number <= pieces(); ++number) {
    const std::uint64_t wanted = number == 0 ? step_bytes() / 4 : piece_bytes;
    const std::uint64_t held = files_.contains(number) ? files_.at(number) : 0;
    std::uint64_t bytes = held;
    if (held > wanted + wanted / 2 && spare > 0) {
      bytes = wanted;
    } else if (held < wanted && spare >= std::min(wanted - held, step_bytes() / 2)) {
      bytes = std::min(wanted, held + spare);
    }
    if (bytes != held) {
      FAWN_TRY(co_await resize(number, bytes));
      spare = spare + held - bytes;
    }
    is_whole = is_whole && bytes >= wanted;
  }
  while (is_whole && files_.rbegin()->first > pieces()) {
    FAWN_TRY(co_await resize(files_.rbegin()->first, 0));
  }
  co_return {};
}

Job<std::uint64_t> Reserve::house(FileName segment, FilePtr file, std::uint32_t kept_bytes,
                                  std::uint64_t bytes) {
  FAWN_CHECK(kept_bytes <= bytes);
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  const Directory& directory = core_.directory;
  const FileName piece{FileKind::reserve, number_of_piece_for(bytes)};
  if (piece.number == 0) {
    co_return Error{ErrorCode::no_space, directory.path() + " has no room in its reserve"};
  }
  const std::uint64_t length = files_.extract(piece.number).mapped();
  // Under another name first, so that no crash leaves records in a file that should be zeros.
  const std::string draft = directory.draft_of(reserve_name);
  Result<> housed = co_await call(&Disk::rename, core_.disk, directory.path_of(piece), draft);
  if (!housed && housed.error().code == ErrorCode::not_found) {
    housed = Error{ErrorCode::no_space, housed.error().message};
  }
  if (housed) {
    housed = co_await copy_to_draft(segment, std::move(file), kept_bytes);
  }
  if (housed) {
    housed = co_await call(&Disk::rename, core_.disk, draft, directory.path_of(segment));
  }
  if (!housed) {
    // A file system that copies on write can refuse even this. There the room must be given back.
    FAWN_TRY(co_await directory.remove(piece));
    FAWN_TRY(co_await directory.remove_draft(reserve_name));
    co_return housed.error();
  }
  if (const Result<> synced = co_await directory.sync(); !synced) {
    co_return Error{ErrorCode::io, synced.error().message};
  }
  co_return length;
}

Job<> Reserve::copy_to_draft(FileName segment, FilePtr file, std::uint32_t bytes) {
  FAWN_TRY(co_await core_.directory.sync());
  const OpenMode mode{.writable = true};
  FAWN_LET(draft, co_await call<FilePtr>(&Disk::open, core_.disk,
                                         core_.directory.draft_of(reserve_name), mode));
  FAWN_TRY(co_await write_range(**draft, 0, std::string(FileHeader::bytes, '\0')));
  const Scanner::Read read_log = log_reader(core_, std::move(file), segment.number);
  for (std::uint64_t at = 0; at < bytes; at += copy_bytes_max) {
    FAWN_LET(chunk, co_await read_log(at, std::min(bytes - at, copy_bytes_max)));
    const std::span<const char> read(chunk->bytes);
    FAWN_TRY(co_await call(&File::write, **draft, at, read, chunk->memory));
  }
  co_return co_await call(&File::sync, **draft);
}

Job<std::uint64_t> Reserve::part_with(std::uint64_t bytes, FileName name) {
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  const Directory& directory = core_.directory;
  if (!can_part_with(bytes)) {
    co_return Error{ErrorCode::no_space, directory.path() + " has no room in its reserve"};
  }
  const FileName piece{FileKind::reserve, number_of_piece_for(bytes)};
  const std::uint64_t length = files_.extract(piece.number).mapped();
  FAWN_TRY(
      co_await call(&Disk::rename, core_.disk, directory.path_of(piece), directory.path_of(name)));
  // Or a crash could leave records in a file that should be zeros.
  FAWN_TRY(co_await directory.sync());
  co_return length;
}

Job<> Reserve::recycle(FileName segment) {
  if (core_.condition.is_disk_full() && (!has_all_pieces() || !files_.contains(0))) {
    (void)co_await turn_into_piece(segment);  // If that fails, the file system gets the room.
  }
  co_return co_await core_.directory.remove(segment);
}

Job<> Reserve::turn_into_piece(FileName segment) {
  const OpenMode mode{.writable = true};
  FAWN_LET(file, co_await core_.directory.open(segment, mode));
  const std::uint64_t length = (*file)->opened_bytes();
  if (length < step_bytes() / 8) {
    co_return {};
  }
  FAWN_TRY(co_await write_zeros(core_, **file, 0, length));
  FAWN_TRY(co_await write_range(**file, 0, core_.layout.header_of(reserve_name).encode()));
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  FileName piece{FileKind::reserve, length < step_bytes() / 2 || has_all_pieces() ? 0U : 1U};
  while (files_.contains(piece.number)) {
    ++piece.number;
  }
  FAWN_TRY(co_await call(&Disk::rename, core_.disk, core_.directory.path_of(segment),
                         core_.directory.path_of(piece)));
  files_[piece.number] = length;
  co_return {};
}

Job<> Reserve::take_back(std::uint64_t bytes) {
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  for (std::uint32_t number = 0; bytes >= FileHeader::bytes && !has_all_pieces(); ++number) {
    const std::uint64_t wanted = number == 0 ? step_bytes() / 8 : wanted_piece_bytes_;
    const std::uint64_t held = files_.contains(number) ? files_.at(number) : 0;
    if (held < wanted) {
      const std::uint64_t taken = std::min(bytes, wanted - held);
      FAWN_TRY(co_await resize(number, held + taken));
      bytes -= taken;
    }
  }
  co_return {};
}

Job<> Reserve::give_up(std::uint64_t bytes) {
  FAWN_TRY(co_await wait_for_turn());
  const Turn turn(*this);
  if (files_.empty()) {
    co_return Error{ErrorCode::no_space, core_.directory.path() + " has used up its reserve"};
  }
  const std::uint64_t block_bytes =
      std::min<std::uint64_t>(4096, std::bit_floor(step_bytes() / 32));
  for (std::uint64_t left = align_up(bytes, block_bytes); left > 0 && !files_.empty();) {
    const std::uint32_t number = files_.begin()->first;
    const std::uint64_t held = files_.begin()->second;
    const std::uint64_t given = std::min(left, held);
    FAWN_TRY(co_await resize(number, held - given));
    left -= given;
  }
  co_return {};
}

Job<> Reserve::prepare_manifest(std::uint64_t bytes) {
  if (!manifest_draft_) {
    FAWN_LET(draft, co_await core_.directory.create_draft(manifest_name));
    manifest_draft_ = *draft;
  }
  const FilePtr draft = manifest_draft_;
  const Result<> allocated = co_await call(&File::allocate, *draft, bytes);
  if (!is_no_space(allocated)) {
    co_return allocated;
  }
  if (!files_.contains(0) && keeps_losing_races()) {
    co_return allocated;
  }
  FAWN_TRY(co_await give_up(bytes));
  const Result<> retried = co_await call(&File::allocate, *draft, bytes);
  races_lost_ = retried ? 0 : races_lost_ + 1;
  co_return retried;
}

Job<> Reserve::save_manifest(const Manifest& manifest) {
  if (!manifest_draft_) {
    const Result<> saved = co_await store::save_manifest(core_.directory, manifest);
    if (!is_no_space(saved)) {
      co_return saved;
    }
  }
  std::string bytes = manifest.encode();
  const std::uint64_t length = bytes.size();
  FAWN_TRY(co_await prepare_manifest(length));
  FilePtr draft = std::move(manifest_draft_);
  holds_manifest_room_ = false;
  FAWN_TRY(co_await write_range(*draft, 0, std::move(bytes)));
  FAWN_TRY(co_await call(&File::truncate, *draft, length));
  FAWN_TRY(co_await core_.directory.publish_draft(manifest_name, std::move(draft)));
  // The old manifest has just given its room back. It is taken for the next, before others take it.
  if (core_.condition.is_disk_full() && !core_.condition.is_closing()) {
    if (const Result<FilePtr> next = co_await core_.directory.create_draft(manifest_name)) {
      manifest_draft_ = *next;
      holds_manifest_room_ = (co_await call(&File::allocate, **next, length)).ok();
    }
  }
  co_return {};
}

}  // namespace fawn::store
