#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "store/job.hpp"
#include "store/log/buffer_pool.hpp"
#include "store/log/bytes.hpp"

namespace fawn::store {

using FilePtr = std::shared_ptr<File>;

/// Bytes read from a file.
struct Chunk {
  std::shared_ptr<char> memory;
  std::string_view bytes;
};

/// Takes any offset and length, direct file or not. Tries again after an I/O error, a few times.
Job<Chunk> read_range(FilePtr file, std::uint64_t offset, std::size_t bytes,
                      BufferPool* pool = nullptr);
Outcome<> write_range(File& file, std::uint64_t offset, std::string bytes);

struct FileName {
  FileKind kind = FileKind::manifest;
  std::uint32_t number = 0;

  std::string text() const;
  /// Of the files that have numbers.
  static std::optional<FileName> parse(std::string_view text);
};

inline constexpr FileName manifest_name{FileKind::manifest};
inline constexpr FileName checkpoint_name{FileKind::checkpoint};
inline constexpr FileName reserve_name{FileKind::reserve};
inline constexpr FileName spare_name{FileKind::spare};
inline constexpr FileName tiers_name{FileKind::tiers};
inline constexpr std::string_view draft_suffix = ".new";

/// The files of one store, by name.
class Directory {
public:
  Directory(Disk& disk, std::string path) : disk_(disk), path_(std::move(path)) {}

  const std::string& path() const { return path_; }
  std::string path_of(FileName name) const { return path_ + "/" + name.text(); }

  Outcome<FilePtr> open(FileName name, OpenMode mode = {}) const;
  Outcome<FilePtr> create(FileName name, bool direct = false) const;
  /// A file that is absent is no error.
  Job<> remove(FileName name) const { return remove_path(path_of(name)); }
  Outcome<> sync() const { return call(&Disk::sync_directory, disk_, path_); }

  /// A draft takes the place of the file `name` atomically, when it is published.
  Outcome<FilePtr> create_draft(FileName name) const;
  Job<> publish_draft(FileName name, FilePtr draft) const;
  Job<> remove_draft(FileName name) const { return remove_path(draft_of(name)); }

  std::string draft_of(FileName name) const { return path_of(name).append(draft_suffix); }

private:
  Job<> remove_path(std::string path) const;

  Disk& disk_;
  std::string path_;
};

/// Whether a directory counts as empty in spite of this entry: `lost+found`, or a name that starts
/// with a dot. File systems, backup tools and volume managers put those in a new directory.
bool is_ignored_entry(std::string_view name);

std::string parent_of(std::string path);
/// With its missing parents, durably.
Job<> make_directories(Disk& disk, std::string path);
/// With the files in it. One that is absent is no error.
Job<> remove_directory(Disk& disk, std::string path);

}  // namespace fawn::store
