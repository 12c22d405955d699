#pragma once

#include <chrono>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "actors/net/network.hpp"

struct ssl_ctx_st;
struct x509_store_ctx_st;

namespace fawn::actors {

/// Whom a process trusts, and who it is. Threads may share it.
class TlsContext {
public:
  static constexpr const char* authority_file = "ca.crt";
  static constexpr const char* certificate_file = "tls.crt";
  static constexpr const char* key_file = "tls.key";
  /// With no more than this left, a certificate is about to expire.
  static constexpr std::chrono::days renewal_notice{30};

  struct Certificate {
    /// First in tls.crt; later in it; in ca.crt; or shown in a handshake.
    enum class Place : std::uint8_t { own, chain, authority, peer };

    std::string subject;
    std::chrono::sys_seconds end;
    Place place = Place::own;
    auto operator<=>(const Certificate&) const = default;
  };

  /// Reads those three files; a client may do without the last two. A certificate that others would
  /// refuse is an error here, where its owner sees it.
  static Result<std::shared_ptr<const TlsContext>> load(std::string_view directory);
  TlsContext(const TlsContext&) = delete;
  TlsContext& operator=(const TlsContext&) = delete;
  ~TlsContext();

  /// Whether others will take this for a node that they reach at `host`.
  Result<> check_node(const std::string& host) const;
  /// All that the files hold.
  const std::vector<Certificate>& certificates() const { return certificates_; }
  /// Others that are about to expire, from the handshakes since the last call. Only the first few
  /// are kept.
  std::set<Certificate> take_expiring_peers() const;
  ssl_ctx_st* native() const { return context_; }

private:
  explicit TlsContext(std::string_view directory);

  std::string path_of(const char* file) const { return directory_ + '/' + file; }
  Result<> read_files();
  void list_certificates();
  enum class Use : std::uint8_t { calling, listening };
  /// As the other side of a handshake will.
  Result<> verify_own(Use use) const;
  static int verify_peer(x509_store_ctx_st* check, void* self);
  void note_expiring(Certificate shown);

  std::string directory_;
  ssl_ctx_st* context_;
  std::vector<Certificate> certificates_;
  mutable std::mutex mutex_;
  mutable std::set<Certificate> expiring_peers_;  ///< Under `mutex_`.
};

}  // namespace fawn::actors
