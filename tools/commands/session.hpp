#pragma once

#include <optional>

#include "actors/client/dispatcher.hpp"
#include "actors/net/tls/context.hpp"
#include "actors/runtime/event_loop.hpp"
#include "tools/commands/flags.hpp"

namespace fawn::tools {

/// A command's way to a cluster. Calls block. When a node cannot be reached, they go on to the
/// others that were named, and then to those on the last map.
class Session {
public:
  /// --cluster, --timeout and the credentials.
  void declare(Options& options);
  Result<> open();

  /// A `failed` or an `unknown` outcome is an error.
  Result<actors::Outcome> call(const actors::Operation& operation);
  /// As Dispatcher::submit(), with one timeout for them all.
  std::vector<Result<actors::Outcome>> call_all(std::vector<actors::Operation> operations);
  Result<actors::ScanPage> scan(const actors::ScanRequest& request);
  Result<actors::ClusterMap> fetch_map();
  Result<> submit(const actors::Command& command);
  Result<actors::Survey> survey(std::uint64_t verification = 0);

  Result<actors::Profile> identify(const actors::Address& node);
  /// Through the nodes on the last map.
  Result<> invite(const actors::Address& node, actors::NodeId replaces);

  /// Fetches maps until `done` accepts one. It rides out an election, but not a longer silence.
  Result<actors::ClusterMap> watch(const std::function<bool(const actors::ClusterMap&)>& done);
  /// The same, with a progress bar.
  Result<actors::ClusterMap> wait_for(bool (*reached)(const actors::ClusterMap&));
  actors::Milliseconds timeout() const { return timeout_; }

private:
  template <class T>
  using Ask = std::function<void(actors::Client&, store::Callback<T>)>;

  template <class T>
  Result<T> ask_node(const actors::Address& node, const Ask<T>& ask,
                     actors::ClusterId expected = {});
  template <class T>
  Result<T> ask_cluster(const Ask<T>& ask);
  void learn(const actors::Address& node);
  actors::Network& network() { return tls_network_ ? *tls_network_ : loop_->network(); }

  std::vector<actors::Address> named_{default_node_address};  // the one that last answered first
  std::vector<actors::Address> learned_;
  actors::ClusterId cluster_{};  // of the node that last answered
  actors::Milliseconds timeout_{10'000};
  std::shared_ptr<const actors::TlsContext> tls_;
  std::string password_;
  std::unique_ptr<actors::EventLoop> loop_;
  std::unique_ptr<actors::Network> tls_network_;
  std::optional<actors::Dispatcher> dispatcher_;
  std::optional<actors::Address> connected_;
  std::unique_ptr<actors::Client> client_;
};

}  // namespace fawn::tools
