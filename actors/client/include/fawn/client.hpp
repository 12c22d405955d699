#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fawn/result.hpp"

namespace fawn {

/// A connection to a cluster. Any number of threads may call at once, and their calls share
/// batches. No call keeps a reference to its arguments.
///
/// An absent key is an answer, not an error. After ErrorCode::unknown_outcome a write may have been
/// applied, or may be yet. After any other error it has not and will not be. None is applied twice.
class Client {
public:
  struct Options {
    /// `HOST:PORT` of some front-ends: their --listen or their --memcached. The rest are found.
    std::vector<std::string> cluster{"127.0.0.1:7400"};
    std::string tls_dir;  ///< Holds ca.crt, and perhaps tls.crt and tls.key. Empty for no TLS.
    std::string password;
    std::chrono::milliseconds timeout{10'000};  ///< For calls that give no deadline.
    /// Of requests that are unanswered. Past it, a call waits for room, even an asynchronous one.
    std::size_t pending_bytes_max = std::size_t{64} << 20;
  };
  using Deadline = std::optional<std::chrono::steady_clock::time_point>;
  using Expiry = std::optional<std::chrono::system_clock::time_point>;
  /// Differs for every write of one key's value.
  using Version = std::uint64_t;
  static constexpr Version absent = 0;

  struct Item {
    std::string_view key;
    std::string_view value;
    Expiry expires = {};
  };
  struct Entry {
    std::string value;
    Version version = absent;
    Expiry expires = {};
  };
  using Found = Result<std::optional<Entry>>;      ///< Nothing for an absent key.
  using Stored = Result<Version>;                  ///< The new version.
  using Erased = Result<bool>;                     ///< Whether the key was there.
  using Swapped = Result<std::optional<Version>>;  ///< Nothing if the key had another version.

  /// Checks the options and reads the certificates. Calls connect as they need to.
  static Result<Client> open(const Options& options);
  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  /// Waits for every call to be answered.
  ~Client();

  Found get(std::string_view key, Deadline deadline = {});
  Stored put(const Item& item, Deadline deadline = {});
  Erased erase(std::string_view key, Deadline deadline = {});
  /// Stores the item if its key has version `expected`, which may be `absent`.
  Swapped cas(const Item& item, Version expected, Deadline deadline = {});
  /// One answer a key, in order. Each key succeeds or fails alone.
  std::vector<Found> multi_get(std::span<const std::string_view> keys, Deadline deadline = {});
  std::vector<Stored> multi_put(std::span<const Item> items, Deadline deadline = {});

  /// Runs once, on the client's own thread. It must not throw, wait, or destroy the client. It may
  /// make asynchronous calls, which fail there instead of waiting for room.
  template <class Answer>
  using Done = std::function<void(Answer)>;

  /// A call takes effect after this client's earlier writes to its key have been answered.
  void async_get(std::string_view key, Done<Found> done, Deadline deadline = {});
  void async_put(const Item& item, Done<Stored> done, Deadline deadline = {});
  void async_erase(std::string_view key, Done<Erased> done, Deadline deadline = {});
  void async_cas(const Item& item, Version expected, Done<Swapped> done, Deadline deadline = {});
  void async_multi_get(std::span<const std::string_view> keys, Done<std::vector<Found>> done,
                       Deadline deadline = {});
  void async_multi_put(std::span<const Item> items, Done<std::vector<Stored>> done,
                       Deadline deadline = {});

private:
  class Implementation;
  explicit Client(std::unique_ptr<Implementation> implementation);
  std::unique_ptr<Implementation> implementation_;
};

}  // namespace fawn
