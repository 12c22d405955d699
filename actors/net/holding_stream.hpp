#pragma once

#include "actors/net/network.hpp"
#include "store/io/executor.hpp"

namespace fawn::actors {

/// The reading half of a Stream whose source cannot stop at once. It holds what arrives while
/// reading is off, and hands it on later, in order.
class HoldingStream : public Stream {
public:
  void set_handler(Handler& handler) final;
  void set_reading(bool reading) final;

  // From the source. The first two may call the handler, and so destroy the stream.
  /// Empty at the end of the stream.
  void arrive(std::string_view bytes);
  void report_drained();
  void fail(Error error);

protected:
  explicit HoldingStream(store::Executor& executor) : executor_(executor) {}

  /// Whether the source should go on. It is told again whenever that may have changed.
  virtual void want_input(bool /*wanted*/) {}
  void update_reading();

  store::Lifetime lifetime_;

private:
  enum class Input { open, end_held, ended };

  bool delivering() const { return handler_ != nullptr && reading_; }
  void deliver_held();

  store::Executor& executor_;
  Handler* handler_ = nullptr;
  bool reading_ = true;
  Input input_ = Input::open;
  std::string held_;
  std::unique_ptr<Error> held_error_;
};

}  // namespace fawn::actors
