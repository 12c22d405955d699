#pragma once

// The system calls behind Disk. They block, so an event loop leaves them to a WorkerPool.

#include "store/io/descriptor.hpp"
#include "store/io/disk.hpp"

namespace fawn::store::blocking {

struct OpenedFile {
  Descriptor descriptor;
  std::string path;
  std::uint64_t bytes = 0;
  std::uint32_t alignment = 1;
};

Result<OpenedFile> open(const std::string& path, OpenMode mode);
Result<> allocate(const OpenedFile& file, std::uint64_t bytes);
Result<> truncate(const OpenedFile& file, std::uint64_t bytes);
Result<> rename(const std::string& from, const std::string& to);
Result<> remove(const std::string& path);
Result<> make_directory(const std::string& path);
Result<> sync_directory(const std::string& path);
Result<std::vector<DirectoryEntry>> list(const std::string& path);
Result<std::uint64_t> free_bytes(const std::string& path);
Result<std::shared_ptr<void>> lock(const std::string& directory);

}  // namespace fawn::store::blocking
