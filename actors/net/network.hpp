#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "actors/ring/address.hpp"

namespace fawn::actors {

/// What a peer has shown itself to be, by a certificate.
enum class Credential : std::uint8_t { none, client, admin, node };

/// An ordered, reliable stream of bytes. Destroying it closes it at once, which is allowed inside
/// its handler's calls. The handler is never called from inside a call on the stream.
class Stream {
public:
  class Handler {
  public:
    virtual ~Handler() = default;
    /// The view is valid during the call only.
    virtual void on_bytes(std::string_view bytes) = 0;
    /// queued_bytes() has fallen to zero.
    virtual void on_drained() = 0;
    /// The peer will send no more, but may still be reading.
    virtual void on_end() = 0;
    /// The connection failed or broke. Nothing follows. ErrorCode::not_found means that the
    /// address refused it: nothing listens there.
    virtual void on_error(const Error& error) = 0;
  };

  virtual ~Stream() = default;

  /// Nothing is read until there is a handler. It may be replaced at any time.
  virtual void set_handler(Handler& handler) = 0;
  /// Queues a copy. What one turn of the loop has queued goes out together.
  virtual void send(std::string_view bytes) = 0;
  virtual std::size_t queued_bytes() const = 0;
  /// While reading is off, the peer is pushed back.
  virtual void set_reading(bool reading) = 0;

  /// Known once a stream has been accepted, or has delivered bytes.
  virtual Credential credential() const { return Credential::none; }
  /// For logs. Empty if it is not known.
  virtual std::string remote_host() const { return {}; }
};

/// The other side has said or done something that rules the connection out.
inline bool is_turned_away(const Error& error) {
  return error.code == ErrorCode::foreign || error.code == ErrorCode::newer_format ||
         error.code == ErrorCode::invalid_argument;
}

/// For Observer::on_refusal().
inline std::string refusal_line(const Stream& stream, std::string_view why) {
  const std::string host = stream.remote_host();
  return "refused a connection" + (host.empty() ? "" : " from " + host) + ": " + std::string(why);
}

/// Accepts connections until it is destroyed.
class Listener {
public:
  virtual ~Listener() = default;
  /// With the port that was picked, if port 0 was asked for.
  virtual Address address() const = 0;
};

class Network {
public:
  using Accept = std::function<void(std::unique_ptr<Stream>)>;

  virtual ~Network() = default;
  virtual Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) = 0;
  /// Returns at once. Bytes may be sent while the name is resolved and the connection is made.
  virtual std::unique_ptr<Stream> connect(const Address& address) = 0;
};

}  // namespace fawn::actors
