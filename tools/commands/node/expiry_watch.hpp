#pragma once

#include <set>
#include <vector>

#include "actors/net/tls/context.hpp"
#include "actors/observer.hpp"
#include "store/io/executor.hpp"

namespace fawn::tools {

/// Warns of each certificate that is about to expire, or has. Those in the node's own files come up
/// once a day, and once an hour on their last day. One that a peer shows comes up once a day.
class ExpiryWatch {
public:
  /// Looks at once, and then for as long as it lives.
  ExpiryWatch(store::Executor& executor, actors::Observer& observer, const actors::TlsContext& tls);

private:
  using Certificate = actors::TlsContext::Certificate;
  struct Own {
    Certificate certificate;
    /// The time left at the last warning, rounded up to the step between warnings.
    std::chrono::seconds warned_at = std::chrono::seconds::max();
  };

  void look();
  void warn(const Certificate& certificate, std::chrono::sys_seconds now);

  store::Executor& executor_;
  actors::Observer& observer_;
  const actors::TlsContext& tls_;
  std::vector<Own> own_;
  std::chrono::sys_days today_;
  std::set<Certificate> peers_warned_today_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::tools
