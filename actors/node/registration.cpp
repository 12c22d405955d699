#include "actors/node/registration.hpp"

#include "actors/wire/cluster.hpp"

namespace fawn::actors {

Profile Registration::profile() const {
  return {node_.id,
          node_.name,
          *node_.router.address_of(node_.id),
          options_.roles,
          options_.zone,
          options_.weight,
          node_.options.machine};
}

void Registration::begin() {
  session_ = SessionId{node_.random_id()};
  send();
}

/// All but the stamps are as of now. So a slow shard does no more than a slow network could.
void Registration::send() {
  if (std::exchange(is_asking_shards_, true)) {
    must_ask_again_ = true;
    return;
  }
  const NodeState& state = directory_.state;
  command::Register joining{.profile = profile(),
                            .session = session_,
                            .replaces = state.replaces,
                            .release = current_release,
                            .seen = epoch(),
                            .flushed = state.flushed,
                            .bootstraps = bootstraps_,
                            .succeeds = session_in_map_,
                            .cuts = crews_.layout().value_or(StoreLayout{}).cuts()};
  crews_.ask_holdings([this, joining = std::move(joining)](Holdings holdings) mutable {
    is_asking_shards_ = false;
    joining.disk_failed = options_.roles.backend && !holdings.is_in_use;
    joining.incomplete = holdings.has_loss;
    joining.copies = std::move(holdings.stamps);
    if (joining.session == session_ && !has_ended_) {
      node_.send_to_managers(request_packet(raw(session_), joining));
    }
    if (std::exchange(must_ask_again_, false)) {
      send();
    }
  });
}

Registration::Verdict Registration::on_view(NodeId leader, View view, bool is_registering) {
  const bool is_other_session = std::exchange(session_in_map_, view.session) != view.session;
  if (view.session == session_ ? view.misheard : is_other_session && is_registering) {
    send();
  }
  if (view.epoch <= epoch() || view.session != session_) {
    return view.epoch <= epoch() ? Verdict::old : Verdict::superseded;
  }
  view_ = std::make_shared<const View>(std::move(view));
  remember_flush_all(leader);
  return Verdict::ours;
}

void Registration::share_view(NodeId leader) {
  ++views_on_their_way_;
  crews_.on_view(view_, [this, leader] {
    --views_on_their_way_;
    acknowledge(leader);
  });
}

void Registration::acknowledge(NodeId leader) const {
  if (views_on_their_way_ == 0 && node_.now() >= saving_flush_all_until_) {
    node_.send(leader, make_packet([this](auto out) { out.setViewTaken(raw(epoch())); }));
  }
}

/// Its records stay in the log for a while, and would come back if the managers lost the flush_all.
/// So it is not reported as done before the nodes have written it down, if their disks allow.
void Registration::remember_flush_all(NodeId leader) {
  if (view_->flushed <= directory_.state.flushed) {
    return;
  }
  directory_.state.flushed = view_->flushed;
  saving_flush_all_until_ = node_.now() + view_->settings.silence();
  directory_.save([this, leader, flushed = view_->flushed](const Result<>& /*saved*/) {
    if (flushed == directory_.state.flushed) {
      saving_flush_all_until_ = store::Instant::min();
      // A save that fails at once must not confirm a view that the roles have yet to get.
      node_.executor.post(lifetime_.guard([this, leader] { acknowledge(leader); }));
    }
  });
}

}  // namespace fawn::actors
