#pragma once

#include <array>
#include <charconv>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "actors/net/network.hpp"
#include "actors/protocols/pipeline/login.hpp"
#include "actors/protocols/pipeline/pipeline.hpp"

namespace fawn::actors {

/// What a codec made of the front of its input.
struct Decoded {
  /// May pass the end of the input: that many bytes are dropped as they come.
  std::uint64_t consumed = 0;
  /// With nothing consumed, the size that the input must reach. If this is 0 too, the codec has
  /// taken a step and is to be given the same input again.
  std::size_t wanted = 0;
  /// The most that `wanted` can come to before the request is whole, if that is more.
  std::uint32_t wanted_max = 0;
  /// Nothing more is read, and the connection closes after its replies.
  bool closes = false;
};

/// One client protocol, for one connection.
class Codec {
public:
  virtual ~Codec() = default;
  /// Adds at most one request to the pipeline, so that a long command is taken a key at a time.
  /// `input` is not empty, and starts with the first byte that was not consumed.
  virtual Decoded decode(std::string_view input, Pipeline& pipeline) = 0;
  /// Appends the reply to a call. Calls come in the order in which they were decoded.
  virtual void encode(const Request& request, std::string& output) = 0;

  /// How much of the input belongs to a command that has been taken in part.
  virtual std::size_t begun_bytes() const { return 0; }
  /// An error that answers no request in particular.
  virtual std::string last_words(std::string_view cause) const = 0;
};

/// What the clients of one listener speak.
struct ClientProtocol {
  /// Sent to a client for which there is no room.
  std::string refusal;
  /// By a connection's first byte. With no codec, the connection goes to `handover`.
  std::function<std::unique_ptr<Codec>(char, Login&)> choose_codec;
  std::function<void(std::unique_ptr<Stream>, std::string_view)> handover;
};

/// Of one request, in any protocol.
inline constexpr std::size_t keys_max = 65536;
inline constexpr std::string_view value_too_large_cause = "a value is over --max-value-size";
inline constexpr std::string_view line_end = "\r\n";

template <class Integer>
void append_number(std::string& output, Integer number) {
  std::array<char, 20> digits;
  const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr;
  output.append(digits.data(), end - digits.data());
}

/// With spaces for line ends.
std::string on_one_line(std::string text);
/// Why a call that ended as `failed` or `unknown` did so, on one line.
std::string cause_of_failure(const Outcome& outcome);

}  // namespace fawn::actors
