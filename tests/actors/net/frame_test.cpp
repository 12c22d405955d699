#include "actors/net/frame.hpp"

#include <gtest/gtest.h>

namespace fawn::actors {
namespace {

std::string framed(const std::string& payload) {
  PacketBuilder builder;
  builder.message().setRaft(data_of(payload));
  const Frame frame{NodeId{1}, NodeId{2}, builder.finish()};
  const auto header = frame_header(frame);
  return std::string(header.data(), header.size()) + std::string(frame.packet.bytes());
}

Result<std::vector<std::string>> read_in_pieces(std::string_view stream, std::size_t piece_bytes) {
  FrameReader reader;
  std::vector<std::string> payloads;
  for (std::size_t offset = 0; offset < stream.size(); offset += piece_bytes) {
    for (std::string_view piece = stream.substr(offset, piece_bytes); !piece.empty();) {
      const auto frame = reader.next(piece);
      if (!frame) {
        return frame.error();
      }
      if (*frame) {
        EXPECT_EQ((*frame)->to, NodeId{2});
        payloads.emplace_back(view_of((*frame)->packet.message().getRaft()));
      }
    }
  }
  return payloads;
}

TEST(Frames, SurviveBeingCutAnywhere) {
  const std::vector<std::string> payloads{"one", std::string(1'000, 'x'), ""};
  const std::string stream =
      std::string(preamble) + framed(payloads[0]) + framed(payloads[1]) + framed(payloads[2]);
  for (std::size_t piece = 1; piece <= stream.size(); ++piece) {
    ASSERT_EQ(*read_in_pieces(stream, piece), payloads) << piece;
  }
}

TEST(Frames, EveryFlippedBitIsAnError) {
  const std::string stream = std::string(preamble) + framed("payload");
  for (std::size_t bit = 0; bit < 8 * stream.size(); ++bit) {
    std::string flipped = stream;
    flipped[bit / 8] = static_cast<char>(flipped[bit / 8] ^ 1 << bit % 8);
    ASSERT_FALSE(read_in_pieces(flipped, stream.size())) << bit;
  }
}

TEST(Frames, StrangerCannotAnnounceALargeFrame) {
  const std::string stream = std::string(preamble) + framed(std::string(10'000, 'x'));
  const auto read = read_in_pieces(stream.substr(0, preamble.size() + frame_header_bytes), 100);
  ASSERT_FALSE(read);
  EXPECT_NE(read.error().message.find("limit"), std::string::npos);
}

/// A message of one segment.
Result<Packet> parse_words(std::vector<std::uint64_t> words) {
  words.insert(words.begin(), std::uint64_t{words.size()} << 32);
  return Packet::parse({reinterpret_cast<const char*>(words.data()), 8 * words.size()});
}

/// Points at the next word, as a struct that holds one pointer.
constexpr std::uint64_t to_next_word = std::uint64_t{1} << 48;

TEST(Frames, NestingIsLimited) {
  for (const std::size_t depth : {10, 17}) {
    std::vector<std::uint64_t> words(depth, to_next_word);
    words.push_back(0);
    EXPECT_EQ(parse_words(words).ok(), depth == 10);
  }
}

TEST(Frames, AFewBytesCannotPoseAsALongList) {
  const auto list_of_nothing = [](std::uint64_t count) { return count << 35 | 1; };
  EXPECT_TRUE(parse_words({to_next_word, list_of_nothing(3)}));
  EXPECT_FALSE(parse_words({to_next_word, list_of_nothing(100'000'000)}));
}

TEST(Frames, AnotherProtocolIsToldFromItsFirstByte) {
  EXPECT_EQ(read_in_pieces("E", 1).error().code, ErrorCode::foreign);
}

}  // namespace
}  // namespace fawn::actors
