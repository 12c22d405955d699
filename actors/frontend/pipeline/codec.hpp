#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "actors/frontend/pipeline/pipeline.hpp"

namespace fawn::actors {

/// What a codec made of the front of its input.
struct Decoded {
  /// May pass the end of the input: that many bytes are dropped as they come. 0 asks for more.
  std::uint64_t consumed = 0;
  /// When more is asked for, the size that the input must reach.
  std::size_t wanted = 0;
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
};

}  // namespace fawn::actors
