#pragma once

#include <sys/types.h>

#include "tools/cli/input.hpp"

namespace fawn::tools::transfer {

/// A file that gets its name only once it is whole and on stable storage. Until then, and if it is
/// given up, whatever has that name is left alone. `-`, a pipe or a device is written directly.
class Output {
public:
  /// A file that is replaced keeps its own permissions.
  static Result<Output> create(const std::string& path, mode_t permissions);
  /// A file with no name in the temporary directory, to be read back.
  static Result<Output> create_scratch();
  Output(Output&& other) noexcept;
  ~Output();

  Result<> write(std::string_view bytes);
  Result<> commit();
  /// Of a scratch file. `name` is what errors call it.
  Result<Input> read_back(std::string name) &&;

  bool is_terminal() const;
  const std::string& name() const { return name_; }
  std::uint64_t size() const { return size_; }

private:
  explicit Output(std::string name) : name_(std::move(name)) {}
  Result<> open_draft(const std::string& directory, mode_t permissions);
  Error failure() const;

  std::string name_;
  store::Descriptor descriptor_;
  std::string final_path_;  ///< Empty if it is written directly.
  std::string draft_path_;
  bool draft_exists_ = false;
  std::uint64_t size_ = 0;
};

}  // namespace fawn::tools::transfer
