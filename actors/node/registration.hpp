#pragma once

#include "actors/node/node_directory.hpp"
#include "actors/node/shards/shard_crews.hpp"

namespace fawn::actors {

/// A node's session: what it tells the managers of itself, and the last view that they gave it.
class Registration {
public:
  enum class Verdict {
    old,         ///< The view says nothing new.
    ours,        ///< It is for this session, and has been taken.
    superseded,  ///< It is later than the last, and for another session.
  };

  Registration(const NodeContext& node, const NodeOptions& options, NodeDirectory& directory,
               ShardCrews& crews)
      : node_(node), options_(options), directory_(directory), crews_(crews) {}

  /// Draws a new session, and asks for a place as of now.
  void begin();
  /// For a session that is registered already, this only asks for the current view.
  void send();
  /// Sends nothing more.
  void end() { has_ended_ = true; }
  Verdict on_view(NodeId leader, View view, bool is_registering);
  /// Gives the view to the shards. The leader hears that it is taken only once they all have it.
  void share_view(NodeId leader);
  void acknowledge(NodeId leader) const;

  Profile profile() const;
  SessionId session() const { return session_; }
  /// Null before the first.
  const std::shared_ptr<const View>& view() const { return view_; }
  Epoch epoch() const { return view_ ? view_->epoch : Epoch::none; }

private:
  void remember_flush_all(NodeId leader);

  const NodeContext& node_;
  const NodeOptions& options_;
  NodeDirectory& directory_;
  ShardCrews& crews_;
  SessionId session_{};
  SessionId session_in_map_{};  ///< By the last view.
  std::shared_ptr<const View> view_;
  bool is_asking_shards_ = false;
  bool must_ask_again_ = false;
  bool has_ended_ = false;
  unsigned views_on_their_way_ = 0;
  const bool bootstraps_ = node_.options.bootstrap && &options_ == &node_.options.nodes.front();
  store::Instant saving_flush_all_until_ = store::Instant::min();
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
