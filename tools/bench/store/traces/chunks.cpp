#include "tools/bench/store/traces/chunks.hpp"

#include <openssl/evp.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <memory>
#include <random>

#include "store/io/file_error.hpp"
#include "tools/cli/progress.hpp"

namespace fawn::tools::traces {
namespace {

constexpr std::size_t chunk_bytes_min = 2 << 10;
constexpr std::size_t chunk_bytes_max = 16 << 10;
/// Past the minimum, a boundary comes every 2 KiB on average.
constexpr unsigned boundary_bits = 11;

class Chunker {
public:
  explicit Chunker(ChunkedTree& tree) : tree_(tree) {
    std::generate(gear_.begin(), gear_.end(), std::mt19937_64());
  }

  void add(const std::filesystem::path& path) {
    std::ifstream file(path, std::ios::binary);
    tree_.files += file ? 1 : 0;
    for (std::size_t kept = 0; file;) {
      file.read(&buffer_[kept], static_cast<std::streamsize>(buffer_.size() - kept));
      std::string_view rest(buffer_.data(), kept + file.gcount());
      while (rest.size() >= (file ? chunk_bytes_max : 1)) {
        const std::string_view chunk = first_chunk(rest);
        hash(chunk);
        rest.remove_prefix(chunk.size());
      }
      kept = rest.size();
      std::copy(rest.begin(), rest.end(), buffer_.begin());
    }
  }

private:
  /// By a gear hash, whose top bits depend on the last 64 bytes.
  std::string_view first_chunk(std::string_view bytes) const {
    bytes = bytes.substr(0, chunk_bytes_max);
    std::uint64_t rolling = 0;
    for (std::size_t at = chunk_bytes_min; at < bytes.size(); ++at) {
      rolling = (rolling << 1) + gear_[static_cast<unsigned char>(bytes[at])];
      if (rolling >> (64 - boundary_bits) == 0) {
        return bytes.substr(0, at + 1);
      }
    }
    return bytes;
  }

  void hash(std::string_view chunk) {
    auto* const digest = reinterpret_cast<unsigned char*>(tree_.hashes.emplace_back().data());
    if (EVP_Digest(chunk.data(), chunk.size(), digest, nullptr, sha1_.get(), nullptr) != 1) {
      throw std::runtime_error("OpenSSL cannot compute SHA-1");
    }
    tree_.bytes += chunk.size();
  }

  ChunkedTree& tree_;
  std::array<std::uint64_t, 256> gear_{};
  std::string buffer_ = std::string(1 << 20, '\0');
  std::unique_ptr<EVP_MD, decltype(&EVP_MD_free)> sha1_{EVP_MD_fetch(nullptr, "SHA1", nullptr),
                                                        EVP_MD_free};
};

std::vector<std::filesystem::path> regular_files(const std::string& directory) {
  std::vector<std::filesystem::path> paths;
  std::error_code error;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(
           directory, std::filesystem::directory_options::skip_permission_denied, error)) {
    if (!entry.is_symlink() && entry.is_regular_file()) {
      paths.push_back(entry.path());
    }
  }
  if (error) {
    throw std::runtime_error(store::file_error("read", directory, error.value()).message);
  }
  std::sort(paths.begin(), paths.end());
  return paths;
}

}  // namespace

ChunkedTree chunk_tree(const std::string& directory) {
  const std::vector<std::filesystem::path> paths = regular_files(directory);
  ChunkedTree tree;
  Chunker chunker(tree);
  Progress progress("hashing files");
  for (std::size_t i = 0; i < paths.size(); ++i) {
    progress.update(i, paths.size());
    chunker.add(paths[i]);
  }
  if (tree.hashes.empty()) {
    throw std::runtime_error(directory + " has no file with anything to read; choose another");
  }
  return tree;
}

}  // namespace fawn::tools::traces
