#pragma once

#include <optional>

#include "actors/runtime/event_loop.hpp"

namespace fawn::tests {

/// One end of a connection, which notes all that happens to it.
struct Party final : actors::Stream::Handler {
  explicit Party(std::unique_ptr<actors::Stream> taken) : stream(std::move(taken)) {
    stream->set_handler(*this);
  }
  void on_bytes(std::string_view bytes) override {
    received += bytes;
    if (react) {
      react(*this, bytes);
    }
  }
  void on_drained() override { ++drains; }
  void on_end() override { ended = true; }
  void on_error(const Error& failure) override { error = failure; }

  bool closed() const { return ended || error; }
  bool heard(std::string_view text) const { return received.find(text) != std::string::npos; }

  std::unique_ptr<actors::Stream> stream;
  std::function<void(Party&, std::string_view)> react;
  std::string received;
  int drains = 0;
  bool ended = false;
  std::optional<Error> error;
};

/// False if a minute passes first.
inline bool run_until(actors::EventLoop& loop, const std::function<bool()>& condition) {
  const auto deadline = loop.now() + std::chrono::minutes(1);
  while (!condition()) {
    if (loop.now() > deadline) {
      return false;
    }
    loop.after(std::chrono::microseconds(100), [&loop] { loop.stop(); });
    loop.run();
  }
  return true;
}

}  // namespace fawn::tests
