#include "tools/cli/input.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "store/io/file_error.hpp"

namespace fawn::tools {
namespace {

constexpr std::size_t read_bytes = std::size_t{256} << 10;

}  // namespace

Result<Input> Input::open(const std::string& path) {
  const std::string name = path == "-" ? "standard input" : path;
  store::Descriptor opened(path == "-" ? ::dup(STDIN_FILENO)
                                       : ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!opened) {
    return store::file_error("read", name, errno);
  }
  return Input(std::move(opened), name);
}

Input::Input(store::Descriptor descriptor, std::string name)
    : descriptor_(std::move(descriptor)), name_(std::move(name)) {
  struct stat status {};
  if (::fstat(descriptor_.get(), &status) == 0 && S_ISREG(status.st_mode)) {
    start_ = ::lseek(descriptor_.get(), 0, SEEK_CUR);
    size_ = std::max<std::int64_t>(status.st_size - start_, 0);
  }
}

Result<std::string_view> Input::peek(std::size_t bytes) {
  while (end_ - first_ < bytes && !ended_) {
    if (first_ > 0) {
      std::memmove(buffer_.data(), buffer_.data() + first_, end_ - first_);
      end_ -= std::exchange(first_, 0);
    }
    buffer_.resize(std::max(buffer_.size(), end_ + read_bytes));
    const ssize_t count = ::read(descriptor_.get(), buffer_.data() + end_, buffer_.size() - end_);
    if (count < 0 && errno != EINTR) {
      // A socket's receive timeout shows as EAGAIN.
      return store::file_error("read", name_, errno == EAGAIN ? ETIMEDOUT : errno);
    }
    end_ += std::max<ssize_t>(count, 0);
    ended_ = count == 0;
  }
  return std::string_view(buffer_).substr(first_, end_ - first_);
}

void Input::skip(std::size_t bytes) {
  first_ += bytes;
  offset_ += bytes;
}

Result<std::string_view> Input::take(std::size_t bytes) {
  auto taken = peek(bytes);
  if (taken) {
    *taken = taken->substr(0, bytes);
    skip(taken->size());
  }
  return taken;
}

Result<> Input::rewind() {
  if (::lseek(descriptor_.get(), start_, SEEK_SET) < 0) {
    return store::file_error("read", name_, errno);
  }
  offset_ = first_ = end_ = 0;
  ended_ = false;
  return {};
}

}  // namespace fawn::tools
