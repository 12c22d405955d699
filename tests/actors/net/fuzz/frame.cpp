#include "actors/net/frame.hpp"

#include "store/check.hpp"

namespace fawn::actors {
namespace {

/// The payloads that are read, and then the error if there is one.
std::vector<std::string> read_frames(std::string_view stream, std::size_t piece_bytes) {
  FrameReader reader;
  std::vector<std::string> read;
  for (std::size_t offset = 0; offset < stream.size(); offset += piece_bytes) {
    for (std::string_view piece = stream.substr(offset, piece_bytes); !piece.empty();) {
      const auto frame = reader.next(piece);
      if (!frame) {
        read.push_back(frame.error().message);
        return read;
      }
      if (*frame) {
        read.emplace_back((*frame)->packet.bytes());
      }
    }
  }
  return read;
}

/// No fuzzer guesses a checksum, so the input also stands behind and inside sound frames.
void check_frames(std::string_view input) {
  PacketBuilder builder;
  builder.message().setRaft(data_of(input.substr(0, 1000)));
  const Frame frame{NodeId{1}, NodeId{2}, builder.finish()};
  const auto header = frame_header(frame);
  const std::string sound =
      std::string(header.data(), header.size()) + std::string(frame.packet.bytes());
  std::string damaged = sound;
  for (std::size_t i = 1; i < input.size() && i < 8; i += 2) {
    damaged[static_cast<unsigned char>(input[i - 1]) % damaged.size()] ^= input[i];
  }
  const std::string start = std::string(preamble) + sound;
  const std::size_t piece_bytes = input.empty() ? 1 : 1 + static_cast<unsigned char>(input.back());
  for (const std::string& stream :
       {std::string(input), start + std::string(input), start + damaged}) {
    FAWN_CHECK(read_frames(stream, piece_bytes) == read_frames(stream, stream.size()));
  }
  const auto read = read_frames(start + damaged, piece_bytes);
  FAWN_CHECK(read.size() == 2 && read[0] == frame.packet.bytes());
  FAWN_CHECK((read[1] == read[0]) == (damaged == sound));
}

}  // namespace
}  // namespace fawn::actors

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  fawn::actors::check_frames({data, size});
  return 0;
}
