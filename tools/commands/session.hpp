#pragma once

#include <optional>

#include "actors/client/client.hpp"
#include "actors/runtime/event_loop.hpp"
#include "tools/commands/flags.hpp"

namespace fawn::tools {

/// A command's way to a cluster. Calls block. When a node cannot be reached, they go on to the
/// others that were named, and then to those on the last map.
class Session {
public:
  /// --cluster and --timeout.
  void declare(Options& options);
  Result<> open();

  /// A `failed` or an `unknown` outcome is an error.
  Result<actors::Outcome> call(const actors::Operation& operation);
  Result<actors::ClusterMap> fetch_map();
  Result<> submit(const actors::Command& command);
  Result<actors::Survey> survey(std::uint64_t verification = 0);

  Result<actors::Profile> identify(const actors::Address& node);
  /// Through the nodes on the last map.
  Result<> invite(const actors::Address& node, actors::NodeId replaces);

  /// Fetches maps until `done` accepts one. It rides out an election, but not a longer silence.
  Result<actors::ClusterMap> watch(const std::function<bool(const actors::ClusterMap&)>& done);
  actors::Milliseconds timeout() const { return timeout_; }

private:
  template <class T>
  using Ask = std::function<void(actors::Client&, store::Callback<T>)>;

  template <class T>
  Result<T> ask_node(const actors::Address& node, const Ask<T>& ask);
  template <class T>
  Result<T> ask_cluster(const Ask<T>& ask, bool may_repeat = true);

  std::vector<actors::Address> named_{default_node_address};  // the one that last answered first
  std::vector<actors::Address> learned_;
  actors::Milliseconds timeout_{10'000};
  std::unique_ptr<actors::EventLoop> loop_;
  std::optional<actors::Address> connected_;
  std::unique_ptr<actors::Client> client_;
};

}  // namespace fawn::tools
