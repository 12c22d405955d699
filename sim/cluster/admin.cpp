#include "sim/cluster/admin.hpp"

#include <algorithm>

namespace fawn::sim {

using namespace std::chrono_literals;

actors::Client& Admin::client_of(const actors::Address& node) {
  return clients_.try_emplace(node, world_.director, *world_.network, node, 1s).first->second;
}

void Admin::ask_cluster(const actors::Attempt& attempt, const Done& done) {
  std::vector<actors::Address> nodes;
  for (const Node* node : cluster_.nodes([](const Node& one) { return one.host() != nullptr; })) {
    nodes.push_back(node->address());
  }
  if (nodes.empty()) {
    return done(Error{ErrorCode::unavailable, "no node is running"});
  }
  std::swap(nodes.front(), nodes[world_.random.next() % nodes.size()]);
  actors::fail_over(nodes, 1, attempt, done);
}

void Admin::persist(const Attempt& attempt, const Done& done) {
  ++pending_;
  attempt([this, attempt, done](const Result<>& result) {
    if (!result && !actors::is_refusal(result.error())) {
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
  const auto ask = [this, command](const actors::Address& node, const Done& ended) {
    client_of(node).submit(command, ended);
  };
  persist([this, ask](const Done& ended) { ask_cluster(ask, ended); }, done);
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
    client_of(node.address())
        .invite(cluster_.seeds(), replaces,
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
    total->finished = cluster_.map() != nullptr && finished >= cluster_.backends(stays);
  };
  const auto ask = [this, id, add_up](const actors::Address& node, const Done& ended) {
    client_of(node).survey(id, [add_up, ended](const Result<actors::Survey>& survey) {
      if (survey) {
        add_up(*survey);
      }
      ended(survey ? Result<>() : survey.error());
    });
  };
  const auto attempt = [this, ask, total](const Done& ended) {
    ask_cluster(ask, [total, ended](const Result<>& /*surveyed*/) {
      ended(total->finished ? Result<>() : Error{ErrorCode::unavailable, "not yet"});
    });
  };
  persist(attempt, [total, done](const Result<>&) { done(*total); });
}

}  // namespace fawn::sim
