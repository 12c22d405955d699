#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

/// The pieces that every file of a store is made of. See docs/file-format.md.
namespace fawn::store {

static_assert(std::endian::native == std::endian::little, "integers are stored as they are in RAM");

/// Of a store, which its manifest gives. Every other kind of file has a version of its own.
inline constexpr std::uint32_t store_format_max = 2;
inline constexpr std::uint32_t format_version = 1;

std::uint32_t checksum(std::string_view bytes, std::uint64_t seed = 0);

/// `unit` is a power of two.
constexpr std::uint64_t align_down(std::uint64_t value, std::uint64_t unit) {
  return value & ~(unit - 1);
}
constexpr std::uint64_t align_up(std::uint64_t value, std::uint64_t unit) {
  return align_down(value + unit - 1, unit);
}

template <class T>
T load(const void* from) {
  T value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

template <class T>
char* put_fixed(char* to, T value) {
  std::memcpy(to, &value, sizeof value);
  return to + sizeof value;
}

inline constexpr std::size_t varint_bytes_max = 10;

inline char* put_varint(char* to, std::uint64_t value) {
  for (; value >= 0x80; value >>= 7) {
    *to++ = static_cast<char>(value | 0x80);
  }
  *to++ = static_cast<char>(value);
  return to;
}

template <class... Numbers>
void append_varints(std::string& to, Numbers... numbers) {
  char bytes[varint_bytes_max * sizeof...(numbers)];
  char* end = bytes;
  ((end = put_varint(end, static_cast<std::uint64_t>(numbers))), ...);
  to.append(bytes, static_cast<std::size_t>(end - bytes));
}

template <class T>
void append_fixed(std::string& to, T value) {
  to.append(reinterpret_cast<const char*>(&value), sizeof value);
}

/// Reads untrusted bytes. Past the end or a limit it yields zeros, and ok() turns false.
class Decoder {
public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  bool ok() const { return ok_; }
  bool has_more() const { return ok_ && !rest_.empty(); }
  std::string_view rest() const { return rest_; }

  std::string_view bytes(std::size_t count) {
    ok_ = ok_ && count <= rest_.size();
    const std::string_view taken = rest_.substr(0, ok_ ? count : 0);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  template <class T>
  T fixed() {
    const std::string_view taken = bytes(sizeof(T));
    return ok_ ? load<T>(taken.data()) : T{};
  }

  std::uint64_t varint(std::uint64_t limit = UINT64_MAX) {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<std::uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= std::uint64_t{byte & 0x7fu} << shift;
      if (byte < 0x80) {
        ok_ = ok_ && value <= limit;
        return ok_ ? value : 0;
      }
    }
    ok_ = false;
    return 0;
  }

  std::uint32_t varint32(std::uint32_t limit = UINT32_MAX) {
    return static_cast<std::uint32_t>(varint(limit));
  }

private:
  std::string_view rest_;
  bool ok_ = true;
};

enum class FileKind : std::uint8_t {
  manifest,
  segment,
  summary,
  checkpoint,
  reserve,
  tiers,
  run,
  gaps,
  spare
};

struct FileHeader {
  static constexpr std::size_t bytes = 32;

  FileKind kind = FileKind::manifest;
  std::uint32_t number = 0;  ///< Of the segment.
  std::uint64_t salt = 0;    ///< Tells this store's files from another's.
  std::uint32_t version = format_version;
  bool operator==(const FileHeader&) const = default;

  std::string encode() const;
  static std::optional<FileHeader> decode(std::string_view from);
};

/// A block is a length, a checksum and a payload.
inline constexpr std::size_t block_head_bytes = 8;
void append_block(std::string& to, std::string_view payload, std::uint64_t seed);
/// Empty if the block is short or damaged.
std::optional<std::string_view> take_block(Decoder& from, std::uint64_t seed);

/// Uninitialised memory for I/O.
std::shared_ptr<char> allocate_buffer(std::size_t bytes, std::size_t alignment);

}  // namespace fawn::store
