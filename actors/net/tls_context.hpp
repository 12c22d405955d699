#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "actors/net/network.hpp"

struct ssl_ctx_st;

namespace fawn::actors {

/// Whom a process trusts, and who it is. Immutable, so threads may share it.
class TlsContext {
public:
  static constexpr const char* authority_file = "ca.crt";
  static constexpr const char* certificate_file = "tls.crt";
  static constexpr const char* key_file = "tls.key";

  /// Reads those three files; a client may do without the last two. A certificate that others would
  /// refuse is an error here, where its owner sees it.
  static Result<std::shared_ptr<const TlsContext>> load(std::string_view directory);
  TlsContext(const TlsContext&) = delete;
  TlsContext& operator=(const TlsContext&) = delete;
  ~TlsContext();

  /// Whether others will take this for a node that they reach at `host`.
  Result<> check_node(const std::string& host) const;
  /// Until the certificate expires. There must be one.
  std::chrono::seconds time_left() const;
  ssl_ctx_st* native() const { return context_; }

private:
  explicit TlsContext(std::string_view directory);

  std::string path_of(const char* file) const { return directory_ + '/' + file; }
  Result<> read_files();
  Result<> verify_own() const;

  std::string directory_;
  ssl_ctx_st* context_;
};

}  // namespace fawn::actors
