#include "actors/net/holding_stream.hpp"

namespace fawn::actors {

void HoldingStream::set_handler(Handler& handler) {
  handler_ = &handler;
  update_reading();
}

void HoldingStream::set_reading(bool reading) {
  if (std::exchange(reading_, reading) != reading) {
    update_reading();
  }
}

void HoldingStream::arrive(std::string_view bytes) {
  if (!bytes.empty() && delivering() && held_.empty()) {
    handler_->on_bytes(bytes);
    return;
  }
  held_.append(bytes);
  if (bytes.empty()) {
    input_ = Input::end_held;
  }
  update_reading();
}

void HoldingStream::report_drained() {
  if (handler_ != nullptr) {
    handler_->on_drained();
  }
}

void HoldingStream::fail(Error error) {
  held_.clear();
  input_ = Input::ended;
  held_error_ = std::make_unique<Error>(std::move(error));
  update_reading();
}

void HoldingStream::update_reading() {
  const bool holding = !held_.empty() || input_ == Input::end_held;
  want_input(delivering() && !holding && input_ == Input::open);
  if ((holding && delivering()) || (held_error_ && handler_ != nullptr)) {
    executor_.post(lifetime_.guard([this] { deliver_held(); }));
  }
}

/// Makes one call on the handler, last, because the handler may destroy the stream.
void HoldingStream::deliver_held() {
  if (held_error_) {
    const auto error = std::move(held_error_);
    handler_->on_error(*error);
  } else if (delivering() && !held_.empty()) {
    const std::string bytes = std::exchange(held_, {});
    update_reading();
    arrive(bytes);
  } else if (delivering() && input_ == Input::end_held) {
    input_ = Input::ended;
    handler_->on_end();
  }
}

}  // namespace fawn::actors
