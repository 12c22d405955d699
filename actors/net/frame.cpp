#include "actors/net/frame.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <bit>
#include <cstring>

#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

struct Header {
  std::uint32_t header_checksum;  ///< Of the fields that follow.
  std::uint32_t payload_bytes;
  std::uint64_t payload_checksum;
  NodeId from;
  NodeId to;
};
static_assert(sizeof(Header) == frame_header_bytes && std::endian::native == std::endian::little);

constexpr std::size_t version_offset = 5;

std::uint32_t checksum_of(const Header& header) {
  constexpr std::size_t skipped = sizeof header.header_checksum;
  return XXH3_64bits(reinterpret_cast<const char*>(&header) + skipped, sizeof header - skipped);
}

Result<> check_preamble(std::string_view seen) {
  if (!preamble.starts_with(seen.substr(0, version_offset))) {
    return Error{ErrorCode::foreign, "the other side does not speak Fawn's protocol"};
  }
  if (!preamble.starts_with(seen)) {
    return Error{ErrorCode::newer_format, "the other side speaks another version of the protocol"};
  }
  return {};
}

}  // namespace

std::array<char, frame_header_bytes> frame_header(const Frame& frame) {
  const std::string_view payload = frame.packet.bytes();
  Header header{0, static_cast<std::uint32_t>(payload.size()),
                XXH3_64bits(payload.data(), payload.size()), frame.from, frame.to};
  header.header_checksum = checksum_of(header);
  return std::bit_cast<std::array<char, frame_header_bytes>>(header);
}

std::optional<std::string_view> FrameReader::take(std::string_view& bytes, std::size_t wanted) {
  if (std::exchange(partial_taken_, false)) {
    std::string().swap(partial_);
  }
  const std::string_view piece = bytes.substr(0, wanted - partial_.size());
  bytes.remove_prefix(piece.size());
  if (piece.size() == wanted) {
    return piece;
  }
  // Growing by halves would copy a large frame twice over, but a header alone earns no memory.
  if (partial_.size() >= wanted / 16) {
    partial_.reserve(wanted);
  }
  partial_ += piece;
  partial_taken_ = partial_.size() == wanted;
  return partial_taken_ ? std::optional<std::string_view>(partial_) : std::nullopt;
}

Result<> FrameReader::read_header(std::string_view bytes) {
  Header header{};
  std::memcpy(&header, bytes.data(), sizeof header);
  if (header.header_checksum != checksum_of(header)) {
    return Error{ErrorCode::damaged, "a frame's header fails its checksum"};
  }
  if (header.payload_bytes == 0 || header.payload_bytes > payload_bytes_max_) {
    return Error{ErrorCode::invalid_argument,
                 fmt::format("a frame of {} bytes is outside the limit of 1 to {}",
                             header.payload_bytes, payload_bytes_max_)};
  }
  frame_ = {header.from, header.to, {}};
  payload_bytes_ = header.payload_bytes;
  checksum_ = header.payload_checksum;
  return {};
}

Result<std::optional<Frame>> FrameReader::next(std::string_view& bytes) {
  const std::optional<Frame> unfinished;
  if (part_ == Part::preamble) {
    const auto whole = take(bytes, preamble.size());
    FAWN_RETURN_IF_ERROR(check_preamble(whole.value_or(partial_)));
    if (!whole) {
      return unfinished;
    }
    part_ = Part::header;
  }
  if (part_ == Part::header) {
    const auto header = take(bytes, frame_header_bytes);
    if (!header) {
      return unfinished;
    }
    FAWN_RETURN_IF_ERROR(read_header(*header));
    part_ = Part::payload;
  }
  const auto payload = take(bytes, payload_bytes_);
  if (!payload) {
    return unfinished;
  }
  part_ = Part::header;
  if (XXH3_64bits(payload->data(), payload->size()) != checksum_) {
    return Error{ErrorCode::damaged, "a frame fails its checksum"};
  }
  FAWN_LET_OR_RETURN(packet, std::exchange(partial_taken_, false)
                                 ? Packet::adopt(std::exchange(partial_, {}))
                                 : Packet::parse(*payload));
  return std::optional<Frame>({frame_.from, frame_.to, std::move(*packet)});
}

}  // namespace fawn::actors
