#include "actors/node/registration.hpp"

#include "actors/wire/cluster.hpp"

namespace fawn::actors {

Profile Registration::profile() const {
  return {node_.id,       node_.name,    *node_.router.address_of(node_.id),
          options_.roles, options_.zone, options_.weight};
}

void Registration::begin() {
  session_ = SessionId{node_.random_id()};
  began_with_store_ = directory_.data_store() != nullptr;
  reported_loss_ = has_loss();
  send();
}

void Registration::send() const {
  // The store may have failed since the session began, and must not pass for an empty one.
  const auto engine = session_store();
  const NodeState& state = directory_.state;
  node_.send_to_managers(request_packet(
      raw(session_), command::Register{profile(), session_, options_.roles.backend && !engine,
                                       reported_loss_, state.replaces, current_release,
                                       engine ? engine->stamps() : store::Stamps(), epoch(),
                                       state.flushed, bootstraps_, session_in_map_}));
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

void Registration::acknowledge(NodeId leader) const {
  if (node_.now() >= saving_flush_all_until_) {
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

void Registration::on_placed() {
  if (const auto engine = directory_.data_store(); engine && reported_loss_) {
    // From here on only the stamps tell of the damage, so they must be durable first.
    engine->sync(lifetime_.guard([this, &engine = *engine](const Result<>& synced) {
      if (synced) {
        engine.accept_loss(lifetime_.guard(
            [this](const Result<>& accepted) { reported_loss_ = reported_loss_ && !accepted; }));
      }
    }));
  }
}

}  // namespace fawn::actors
