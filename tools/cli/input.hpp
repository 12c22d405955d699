#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "store/fallible.hpp"
#include "store/io/descriptor.hpp"

namespace fawn::tools {

/// Reads a file, a pipe or a socket from start to end. A view is valid until the next read.
class Input {
public:
  /// `-` is standard input.
  static Result<Input> open(const std::string& path);
  Input(store::Descriptor descriptor, std::string name);

  /// What has been read and not yet skipped: at least `bytes`, unless the input ends first.
  Result<std::string_view> peek(std::size_t bytes = 1);
  void skip(std::size_t bytes);
  /// Exactly `bytes`, unless the input ends first.
  Result<std::string_view> take(std::size_t bytes);

  /// Only a regular file has a size and can be read again.
  bool is_file() const { return start_ >= 0; }
  Result<> rewind();

  const std::string& name() const { return name_; }
  int descriptor() const { return descriptor_.get(); }
  std::uint64_t offset() const { return offset_; }
  /// 0 if it is not known.
  std::uint64_t size() const { return size_; }

private:
  store::Descriptor descriptor_;
  std::string name_;
  std::int64_t start_ = -1;
  std::uint64_t size_ = 0;
  std::uint64_t offset_ = 0;
  std::string buffer_;
  std::size_t first_ = 0;  ///< The bytes of `buffer_` from here to `end_` are unread.
  std::size_t end_ = 0;
  bool ended_ = false;
};

}  // namespace fawn::tools
