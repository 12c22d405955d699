#pragma once

#include <cstdlib>
#include <filesystem>
#include <string>

#include "store/check.hpp"

namespace fawn::tests {

/// An empty directory that is removed, with all in it, at the end of a test.
class ScratchDirectory {
public:
  ScratchDirectory() { FAWN_CHECK(::mkdtemp(path_.data()) != nullptr); }
  ScratchDirectory(const ScratchDirectory&) = delete;
  ScratchDirectory& operator=(const ScratchDirectory&) = delete;
  ~ScratchDirectory() { std::filesystem::remove_all(path_); }

  const std::string& path() const { return path_; }
  std::string operator/(const std::string& name) const { return path_ + "/" + name; }

private:
  std::string path_ = std::filesystem::temp_directory_path() / "fawn-test-XXXXXX";
};

}  // namespace fawn::tests
