#pragma once

#include "actors/node/host.hpp"
#include "store/io/system_disk.hpp"
#include "tools/cli/command.hpp"
#include "tools/commands/node/log.hpp"
#include "tools/commands/node/monitor.hpp"
#include "tools/commands/node/security.hpp"

/// What `fawn up` and `fawn serve` have in common.
namespace fawn::tools {

/// Names are typed in commands and listed in membership files, beside addresses.
Result<std::string> parse_label(std::string_view text);

struct ProcessOptions {
  ProcessOptions();

  /// Every flag but --data-dir, --memcached and --replicas, whose meanings differ.
  void declare(Options& options);
  /// Null if --http is to be plain.
  std::shared_ptr<const actors::TlsContext> http_tls() const {
    return security.plain_http ? nullptr : host.tls;
  }

  actors::HostOptions host;
  std::string cold_directory;  ///< As given; each back-end has its own in `host`.
  actors::Settings settings;   ///< For a cluster that this process founds.
  Security security;
  HttpOptions http;
  LogFormat log_format = LogFormat::text;
  store::IoMethod io = store::IoMethod::automatic;
  unsigned threads = 1;
};

/// The lines that say where a process listens.
struct Greeting {
  /// Held back until then, so that a script may go on as soon as it has read them. A process that
  /// is slow to get there prints them anyway.
  enum class When { started, serving };
  When when = When::started;
  /// `addresses` are the `memcached`, `resp`, `cluster` and `dashboard` lines.
  std::function<std::string(const actors::Host&, const std::string& addresses)> text;
  std::vector<std::string> warnings;  ///< For the log, after those lines.
};

/// Runs a host until SIGTERM or SIGINT, its removal from the cluster, or a fatal error.
Result<Exit> run_process(const ProcessOptions& options, Greeting greeting);

}  // namespace fawn::tools
