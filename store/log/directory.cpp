#include "store/log/directory.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

namespace fawn::store {

Job<Chunk> read_range(FilePtr file, std::uint64_t offset, std::size_t bytes, BufferPool* pool) {
  constexpr int attempts = 4;
  const std::uint64_t first = align_down(offset, file->alignment());
  const std::size_t length = align_up(offset + bytes, file->alignment()) - first;
  Chunk chunk;
  chunk.memory = pool != nullptr ? pool->take(length, file->alignment())
                                 : allocate_buffer(length, file->alignment());
  const std::span<char> into(chunk.memory.get(), length);
  for (int attempt = 1;; ++attempt) {
    const auto got = co_await call<std::size_t>(&File::read, *file, first, into, chunk.memory);
    if (got) {
      chunk.bytes =
          std::string_view(into.data(), *got).substr(std::min(offset - first, *got), bytes);
      co_return chunk;
    }
    if (attempt == attempts) {
      co_return got.error();
    }
  }
}

Outcome<> write_range(File& file, std::uint64_t offset, std::string bytes) {
  const auto owner = std::make_shared<std::string>(std::move(bytes));
  return call(&File::write, file, offset, std::span<const char>(*owner), owner);
}

std::string FileName::text() const {
  switch (kind) {
    case FileKind::manifest:
      return "manifest";
    case FileKind::checkpoint:
      return "checkpoint";
    case FileKind::reserve:
      return number == 0 ? "reserve" : fmt::format("{}.reserve", number);
    case FileKind::tiers:
      return "tiers";
    case FileKind::spare:
      return "spare";
    case FileKind::run:
      return fmt::format("{:010}.run", number);
    case FileKind::gaps:
      return fmt::format("{:010}.gaps", number);
    default:
      return fmt::format("{:010}.{}", number, kind == FileKind::segment ? "log" : "sum");
  }
}

std::optional<FileName> FileName::parse(std::string_view text) {
  FileName name{text.ends_with(".log")    ? FileKind::segment
                : text.ends_with(".sum")  ? FileKind::summary
                : text.ends_with(".run")  ? FileKind::run
                : text.ends_with(".gaps") ? FileKind::gaps
                                          : FileKind::reserve};
  std::from_chars(text.data(), text.data() + text.size(), name.number);
  return name.number != 0 && name.text() == text ? std::optional(name) : std::nullopt;
}

Outcome<FilePtr> Directory::open(FileName name, OpenMode mode) const {
  return call<FilePtr>(&Disk::open, disk_, path_of(name), mode);
}

Outcome<FilePtr> Directory::create(FileName name, bool direct) const {
  return open(name, {.create = true, .writable = true, .direct = direct});
}

Outcome<FilePtr> Directory::create_draft(FileName name) const {
  return call<FilePtr>(&Disk::open, disk_, draft_of(name),
                       OpenMode{.create = true, .writable = true});
}

Job<> Directory::publish_draft(FileName name, FilePtr draft) const {
  FAWN_TRY(co_await call(&File::sync, *draft));
  draft.reset();
  FAWN_TRY(co_await call(&Disk::rename, disk_, draft_of(name), path_of(name)));
  co_return co_await sync();
}

Job<> Directory::remove_path(std::string path) const {
  const Result<> removed = co_await call(&Disk::remove, disk_, std::move(path));
  if (!removed && removed.error().code != ErrorCode::not_found) {
    co_return removed;
  }
  co_return {};
}

bool is_ignored_entry(std::string_view name) {
  return name.starts_with('.') || name == "lost+found";
}

std::string parent_of(std::string path) {
  path.erase(path.find_last_not_of('/') + 1);
  const std::size_t slash = path.rfind('/');
  return slash == std::string::npos ? "." : path.substr(0, std::max<std::size_t>(slash, 1));
}

Job<> make_directories(Disk& disk, std::string path) {
  const std::string parent = parent_of(path);
  Result<> made = co_await call(&Disk::make_directory, disk, path);
  if (!made && made.error().code == ErrorCode::not_found && parent != path) {
    FAWN_TRY(co_await make_directories(disk, parent));
    made = co_await call(&Disk::make_directory, disk, path);
  }
  FAWN_TRY(made);
  co_return co_await call(&Disk::sync_directory, disk, parent);
}

Job<> remove_directory(Disk& disk, std::string path) {
  const auto files = co_await call<std::vector<DirectoryEntry>>(&Disk::list, disk, path);
  if (!files) {
    co_return files.error().code == ErrorCode::not_found ? Result<>() : Result<>(files.error());
  }
  for (const DirectoryEntry& file : *files) {
    const std::string name = path + "/" + file.name;
    FAWN_TRY(co_await call(&Disk::remove, disk, name));
  }
  co_return co_await call(&Disk::remove, disk, path);
}

}  // namespace fawn::store
