#pragma once

#include <filesystem>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <string>

namespace fawn::tests {

/// Flips a bit of `text` in the first file of the directory that holds it.
inline void damage_text(const std::string& directory, const std::string& text) {
  for (const auto& entry : std::filesystem::directory_iterator(directory)) {
    std::fstream file(entry.path(), std::ios::in | std::ios::out | std::ios::binary);
    std::stringstream bytes;
    bytes << file.rdbuf();
    if (const std::size_t offset = bytes.view().find(text); offset != std::string::npos) {
      file.seekp(static_cast<std::streamoff>(offset)).put(static_cast<char>(text.front() ^ 1));
      return;
    }
  }
  throw std::runtime_error("no file holds " + text);
}

}  // namespace fawn::tests
