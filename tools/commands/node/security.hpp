#pragma once

#include <optional>
#include <string>
#include <vector>

#include "actors/options.hpp"
#include "tools/cli/options.hpp"

namespace fawn::tools {

/// The flags that guard a process's listeners, and whether they are enough.
class Security {
public:
  struct Port {
    std::string flag;
    std::optional<actors::Address> address;
    bool tls = false;
    /// The flag for the password that does instead of a certificate here, if there is one.
    std::string password_flag;
    bool has_password = false;
  };

  /// --tls-dir, --plain and --insecure.
  void declare(Options& options, actors::HostOptions& host);

  /// Fails if the certificate does not suit the node, or if anyone beyond this host could use a
  /// port and --insecure was not given. Yields warnings for the log.
  Result<std::vector<std::string>> check(const actors::HostOptions& host, const Port& http) const;

  bool plain_http = false;

private:
  Result<> check_port(const Port& port, bool has_certificate,
                      std::vector<std::string>& warnings) const;

  bool insecure_ = false;
};

}  // namespace fawn::tools
