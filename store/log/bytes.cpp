#include "store/log/bytes.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <array>

#include "store/log/long_checksum.hpp"

namespace fawn::store {
namespace {

constexpr std::array<std::string_view, 7> magics{"FAWN-MAN", "FAWN-LOG", "FAWN-SUM", "FAWN-CKP",
                                                 "FAWN-RES", "FAWN-TIE", "FAWN-RUN"};

}  // namespace

std::uint32_t checksum(std::string_view bytes, std::uint64_t seed) {
  if (bytes.size() > XXH3_MIDSIZE_MAX) {
    return long_checksum(bytes, seed);
  }
  return static_cast<std::uint32_t>(XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed));
}

std::string FileHeader::encode() const {
  std::string out(magics[static_cast<std::size_t>(kind)]);
  append_fixed(out, version);
  append_fixed(out, number);
  append_fixed(out, salt);
  append_fixed(out, std::uint32_t{0});
  append_fixed(out, checksum(out));
  return out;
}

std::optional<FileHeader> FileHeader::decode(std::string_view from) {
  constexpr std::size_t covered = bytes - sizeof(std::uint32_t);
  if (from.size() < bytes ||
      load<std::uint32_t>(&from[covered]) != checksum(from.substr(0, covered))) {
    return std::nullopt;
  }
  for (std::size_t kind = 0; kind < magics.size(); ++kind) {
    if (from.starts_with(magics[kind])) {
      return FileHeader{.kind = static_cast<FileKind>(kind),
                        .number = load<std::uint32_t>(&from[12]),
                        .salt = load<std::uint64_t>(&from[16]),
                        .version = load<std::uint32_t>(&from[8])};
    }
  }
  return std::nullopt;
}

void append_block(std::string& to, std::string_view payload, std::uint64_t seed) {
  append_fixed(to, static_cast<std::uint32_t>(payload.size()));
  append_fixed(to, checksum(payload, seed));
  to += payload;
}

std::optional<std::string_view> take_block(Decoder& from, std::uint64_t seed) {
  const auto length = from.fixed<std::uint32_t>();
  const auto sum = from.fixed<std::uint32_t>();
  const std::string_view payload = from.bytes(length);
  if (!from.ok() || sum != checksum(payload, seed)) {
    return std::nullopt;
  }
  return payload;
}

std::shared_ptr<char> allocate_buffer(std::size_t bytes, std::size_t alignment) {
  // Aligned by hand: memalign leaves slivers behind that fragment the heap.
  const std::shared_ptr<char[]> memory(new char[bytes + alignment]);
  const auto address = reinterpret_cast<std::uintptr_t>(memory.get());
  return {memory, memory.get() + (align_up(address, alignment) - address)};
}

}  // namespace fawn::store
