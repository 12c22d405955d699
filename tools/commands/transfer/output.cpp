#include "tools/commands/transfer/output.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <cerrno>
#include <csignal>
#include <filesystem>
#include <random>

#include "store/io/file_error.hpp"

namespace fawn::tools::transfer {

Result<Output> Output::create(const std::string& path, mode_t permissions) {
  std::signal(SIGXFSZ, SIG_IGN);  // A limit on file size is to be an error like a full disk.
  Output output(path == "-" ? "standard output" : path);
  struct stat status {};
  const bool exists = ::stat(path.c_str(), &status) == 0;
  if (path == "-" || path == "/dev/stdout" || (exists && !S_ISREG(status.st_mode))) {
    output.descriptor_ = store::Descriptor(
        path == "-" ? ::dup(STDOUT_FILENO) : ::open(path.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC));
    return output.descriptor_ ? Result<Output>(std::move(output)) : output.failure();
  }
  std::error_code error;
  const auto target =
      std::filesystem::weakly_canonical(std::filesystem::absolute(path, error), error);
  if (error || !target.has_filename()) {
    return store::file_error("write", path, error ? error.value() : EISDIR);
  }
  output.final_path_ = target;
  FAWN_RETURN_IF_ERROR(output.open_draft(target.parent_path(), permissions));
  if (exists && ::fchmod(output.descriptor_.get(), status.st_mode & ACCESSPERMS) != 0) {
    return output.failure();
  }
  return output;
}

Result<Output> Output::create_scratch() {
  const char* chosen = std::getenv("TMPDIR");
  // Unlike /tmp, it is not kept in memory.
  const std::string directory = chosen != nullptr && *chosen != '\0' ? chosen : "/var/tmp";
  Output output(fmt::format("a temporary file in {} (TMPDIR)", directory));
  const auto opened = output.open_draft(directory, S_IRUSR | S_IWUSR);
  return opened ? Result<Output>(std::move(output)) : opened.error();
}

/// Where the file system allows it the draft has no name, so that not even SIGKILL leaves it
/// behind.
Result<> Output::open_draft(const std::string& directory, mode_t permissions) {
  draft_path_ = fmt::format("{}/.fawn-{:08x}.partial", directory, std::random_device()());
  descriptor_ =
      store::Descriptor(::open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, permissions));
  if (!descriptor_) {
    descriptor_ = store::Descriptor(
        ::open(draft_path_.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, permissions));
    draft_exists_ = static_cast<bool>(descriptor_);
  }
  return descriptor_ ? Result<>() : failure();
}

Output::Output(Output&& other) noexcept
    : name_(std::move(other.name_)),
      descriptor_(std::move(other.descriptor_)),
      final_path_(std::move(other.final_path_)),
      draft_path_(std::move(other.draft_path_)),
      draft_exists_(std::exchange(other.draft_exists_, false)),
      size_(other.size_) {}

Output::~Output() {
  if (draft_exists_) {
    ::unlink(draft_path_.c_str());
  }
}

Result<> Output::write(std::string_view bytes) {
  size_ += bytes.size();
  while (!bytes.empty()) {
    const ssize_t count = ::write(descriptor_.get(), bytes.data(), bytes.size());
    if (count < 0 && errno != EINTR) {
      return failure();
    }
    bytes.remove_prefix(std::max<ssize_t>(count, 0));
  }
  return {};
}

Result<> Output::commit() {
  if (final_path_.empty()) {
    return {};
  }
  const std::string open_file = fmt::format("/proc/self/fd/{}", descriptor_.get());
  if (::fsync(descriptor_.get()) != 0 ||
      (!draft_exists_ && ::linkat(AT_FDCWD, open_file.c_str(), AT_FDCWD, draft_path_.c_str(),
                                  AT_SYMLINK_FOLLOW) != 0)) {
    return failure();
  }
  draft_exists_ = ::rename(draft_path_.c_str(), final_path_.c_str()) != 0;
  if (draft_exists_) {
    return failure();
  }
  const store::Descriptor directory(::open(std::filesystem::path(final_path_).parent_path().c_str(),
                                           O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  return directory && ::fsync(directory.get()) == 0 ? Result<>() : failure();
}

Result<Input> Output::read_back(std::string name) && {
  if (::lseek(descriptor_.get(), 0, SEEK_SET) != 0) {
    return failure();
  }
  return Input(std::move(descriptor_), std::move(name));
}

bool Output::is_terminal() const {
  return ::isatty(descriptor_.get()) != 0;
}

Error Output::failure() const {
  return store::file_error("write", name_, errno);
}

}  // namespace fawn::tools::transfer
