#pragma once

#include "actors/node/node_directory.hpp"

namespace fawn::actors {

/// A node's session: what it tells the managers of itself, and the last view that they gave it.
class Registration {
public:
  enum class Verdict {
    old,         ///< The view says nothing new.
    ours,        ///< It is for this session, and has been taken.
    superseded,  ///< It is later than the last, and for another session.
  };

  Registration(const NodeContext& node, const NodeOptions& options, NodeDirectory& directory)
      : node_(node), options_(options), directory_(directory) {}

  /// Draws a new session, and asks for a place as of now.
  void begin();
  /// For a session that is registered already, this only asks for the current view.
  void send() const;
  Verdict on_view(NodeId leader, View view, bool is_registering);
  void acknowledge(NodeId leader) const;
  /// The managers have given the session its place, so they know of any loss that it reported.
  void on_placed();

  Profile profile() const;
  SessionId session() const { return session_; }
  /// Null before the first.
  const std::shared_ptr<const View>& view() const { return view_; }
  Epoch epoch() const { return view_ ? view_->epoch : Epoch::none; }
  /// The store has lost records since the session began.
  bool has_unreported_loss() const { return !reported_loss_ && has_loss(); }

private:
  /// Null if the store has been out of use at either end of the session so far.
  std::shared_ptr<store::Engine> session_store() const {
    return began_with_store_ ? directory_.data_store() : nullptr;
  }
  bool has_loss() const { return session_store() && session_store()->health().incomplete; }
  void remember_flush_all(NodeId leader);

  const NodeContext& node_;
  const NodeOptions& options_;
  NodeDirectory& directory_;
  SessionId session_{};
  SessionId session_in_map_{};  ///< By the last view.
  std::shared_ptr<const View> view_;
  bool began_with_store_ = false;
  bool reported_loss_ = false;
  const bool bootstraps_ = node_.options.bootstrap && &options_ == &node_.options.nodes.front();
  store::Instant saving_flush_all_until_ = store::Instant::min();
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
