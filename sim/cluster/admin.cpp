#include "sim/cluster/admin.hpp"

#include <algorithm>

namespace fawn::sim {
namespace {

using namespace std::chrono_literals;

bool is_refusal(const Error& error) {
  return error.code != ErrorCode::unavailable && error.code != ErrorCode::unknown_outcome &&
         error.code != ErrorCode::io;
}

}  // namespace

actors::Client& Admin::client_of(const Node& node) {
  return clients_.try_emplace(node.address(), world_.director, *world_.network, node.address(), 1s)
      .first->second;
}

actors::Client& Admin::any_client() {
  const Nodes running = cluster_.nodes([](const Node& node) { return node.host() != nullptr; });
  return client_of(running.empty() ? *cluster_.everyone().front() : *world_.random.pick(running));
}

void Admin::persist(const Attempt& attempt, const Done& done) {
  ++pending_;
  attempt([this, attempt, done](const Result<>& result) {
    if (!result && !is_refusal(result.error())) {
      return world_.director.after(100ms, [this, attempt, done] {
        --pending_;
        persist(attempt, done);
      });
    }
    --pending_;
    world_.note(TraceEvent::Kind::log, World::outside,
                result ? "the command is done" : "refused: " + result.error().message);
    if (done) {
      done(result);
    }
  });
}

void Admin::submit(const actors::Command& command, const Done& done) {
  persist([this, command](const Done& ended) { any_client().submit(command, ended); }, done);
}

void Admin::remove(Node& node, const Done& done) {
  // The mark stays after a refusal, because an earlier try that timed out may yet be committed.
  node.mark_leaving();
  submit(actors::command::Remove{node.id()}, done);
}

void Admin::invite(Node& node, Node* replaced, const Done& done) {
  const actors::NodeId replaces = replaced != nullptr ? replaced->id() : actors::NodeId::none;
  if (replaced != nullptr) {
    replaced->mark_leaving();
  }
  const auto attempt = [this, &node, replaces](const Done& ended) {
    if (node.retired()) {
      return ended({});
    }
    client_of(node).invite(cluster_.seeds(), replaces,
                           [&node, called = node.address(), ended](const Result<>& result) {
                             ended(called == node.address()
                                       ? result
                                       : Error{ErrorCode::unavailable, "another node answered"});
                           });
  };
  persist(attempt, [&node, done](const Result<>& result) {
    node.mark_invited();
    if (done) {
      done(result);
    }
  });
}

void Admin::verify(const std::function<void(actors::Verification)>& done) {
  const auto total = std::make_shared<actors::Verification>();
  const std::uint64_t id = world_.random.next() | 1;
  const auto add_up = [this, id, total](const actors::Survey& survey) {
    *total = {.id = id};
    std::size_t finished = 0;
    for (const actors::NodeReport& report : survey) {
      const actors::Verification& part = report.verification;
      const Node* node = cluster_.with_id(report.node);
      finished += node != nullptr && !node->retired() && part.id == id && part.finished ? 1 : 0;
      total->differences += part.differences;
      total->damaged += part.damaged;
      total->healed += part.healed;
    }
    const auto stays = [this](const Node& node) { return !cluster_.has_removed(node); };
    return total->finished = cluster_.map() != nullptr && finished >= cluster_.backends(stays);
  };
  const auto attempt = [this, id, add_up](const Done& ended) {
    any_client().survey(id, [add_up, ended](const Result<actors::Survey>& survey) {
      ended(survey && add_up(*survey) ? Result<>() : Error{ErrorCode::unavailable, "not yet"});
    });
  };
  persist(attempt, [total, done](const Result<>&) { done(*total); });
}

}  // namespace fawn::sim
