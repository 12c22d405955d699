#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace fawn::tools::traces {

using ChunkHash = std::array<char, 20>;

struct ChunkedTree {
  std::vector<ChunkHash> hashes;  ///< SHA-1, in the order of the files' paths.
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
};

/// Cuts the regular files that can be read where their contents say, every 4 KiB on average, so
/// that an insertion moves no later boundary. Follows no link. Throws if there is nothing to cut.
ChunkedTree chunk_tree(const std::string& directory);

}  // namespace fawn::tools::traces
