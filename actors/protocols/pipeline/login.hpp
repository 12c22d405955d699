#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "store/io/executor.hpp"

namespace fawn::actors {

class ConnectionSet;

/// Whether one connection has given the password. Until it has, it may send only a few small
/// requests, so that it can neither take shared memory nor guess for long.
class Login {
public:
  static constexpr std::size_t request_bytes_max = std::size_t{16} << 10;
  static constexpr std::uint8_t requests_max = 16;

  explicit Login(ConnectionSet& set);

  /// Whether the server has a password at all.
  bool required() const;
  /// It has given the password, or needs none.
  bool done() const { return done_; }
  /// It has used up its requests, and is to be closed.
  bool spent() const { return requests_ == requests_max && !done_; }
  store::Instant deadline() const { return deadline_; }

  /// Returns whether the password is right. A wrong one takes back no earlier success.
  bool offer(std::string_view password);
  /// Counts a request that came before the password.
  void count_request() { ++requests_; }
  /// Logs that a request was refused for lack of the password.
  void note_refusal() const;

private:
  ConnectionSet& set_;
  store::Instant deadline_;
  bool done_;
  std::uint8_t requests_ = 0;
};

}  // namespace fawn::actors
