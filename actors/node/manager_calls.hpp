#pragma once

#include <map>

#include "actors/context.hpp"
#include "actors/ring/survey.hpp"

namespace fawn::actors {

/// A node's requests to the managers, repeated until the leader answers or time runs out.
class ManagerCalls {
public:
  using Done = std::function<void(schema::Response::Reader)>;

  explicit ManagerCalls(const NodeContext& node) : node_(node) {}

  /// The request's own id is replaced. A timeout is a response with a failure.
  void call(schema::Request::Reader request, store::Duration timeout, Done done);
  /// `done` may be called at once.
  void survey(store::Duration timeout, store::Callback<Survey> done);
  void fetch_map(store::Duration timeout, store::Callback<ClusterMap> done);
  void on_response(schema::Response::Reader response);
  void on_tick();

private:
  struct Pending {
    Packet packet;
    store::Instant deadline;
    Done done;
    bool fresh = true;
  };

  const NodeContext& node_;
  std::map<std::uint64_t, Pending> pending_;
};

}  // namespace fawn::actors
