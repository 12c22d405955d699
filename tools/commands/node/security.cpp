#include "tools/commands/node/security.hpp"

#include <fmt/core.h>

#include "actors/net/resolver.hpp"
#include "actors/net/tls/context.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools {

void Security::declare(Options& options, actors::HostOptions& host) {
  options.custom("tls-dir", "DIR", "no TLS",
                 "This node's directory from `fawn certs`; every port then speaks TLS",
                 Options::into(host.tls, actors::TlsContext::load));
  options.custom(
      "plain", "PORT,...", "none", "Leave these out of TLS: memcached, resp, http",
      [this, &host](std::string_view list) -> Result<> {
        for (const std::string_view part : split(list, ',')) {
          const std::string name = lower_case(trim(part));
          bool* plain = name == "memcached" ? &host.plain_memcached
                        : name == "resp"    ? &host.plain_resp
                        : name == "http"    ? &plain_http
                                            : nullptr;
          if (plain == nullptr) {
            return invalid("expected one or more of memcached, resp and http, with commas between");
          }
          *plain = true;
        }
        return {};
      });
  options.flag("insecure", insecure_, "Allow ports beyond loopback that need no credentials");
}

Result<std::vector<std::string>> Security::check(const actors::HostOptions& host,
                                                 const Port& http) const {
  std::vector<std::string> warnings;
  const bool tls = host.tls != nullptr;
  if (tls) {
    FAWN_RETURN_IF_ERROR(host.tls->check_node(host.advertise.value_or(host.listen).host));
  }
  // The password does not guard the node port: data clients hold it, and could act as nodes.
  const bool password = !host.password.empty();
  for (const Port& port :
       {Port{"listen", host.listen, tls},
        Port{"memcached", host.memcached, tls && !host.plain_memcached, "password-file", password},
        Port{"resp", host.resp, tls && !host.plain_resp, "password-file", password}, http}) {
    FAWN_RETURN_IF_ERROR(check_port(port, tls, warnings));
  }
  return warnings;
}

Result<> Security::check_port(const Port& port, bool has_certificate,
                              std::vector<std::string>& warnings) const {
  const auto local = !port.address || port.tls ? true : actors::is_loopback(*port.address);
  if (!local || *local) {
    return local ? Result<>() : local.error();
  }
  const std::string name = fmt::format("--{} {}", port.flag, port.address->text());
  if (port.has_password) {
    warnings.push_back(name + " has no TLS, so its password crosses the network in the clear");
  } else if (insecure_) {
    warnings.push_back(name + " has no credentials of its own; keep it on a private network");
  } else {
    return invalid(fmt::format(
        "{} would be open beyond this host; {}{}, or --insecure on a network that you trust", name,
        has_certificate ? "take it out of --plain" : "give --tls-dir (see `fawn certs`)",
        port.password_flag.empty() ? "" : ", or give --" + port.password_flag));
  }
  return {};
}

}  // namespace fawn::tools
