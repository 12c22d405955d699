#include "actors/backend/join.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::actors {

Join::Join(const MemberPart& given, const Window& window, Copier& copier)
    : MemberPart(given),
      copier_(copier),
      delta_(given, window, remainder_),
      newest_(first_version(range_.version)) {
  if (range_.find(node_.id)->phase != Replica::Phase::serving) {
    remainder_.left.add(range_.arc);
    state_ = State::queued;
  }
}

void Join::resume(ArcSet left, bool is_durable) {
  FAWN_CHECK(left.empty() || !is_durable);
  if (!left.empty() && left != ArcSet(range_.arc)) {
    node_.reached(Branch::copy_resumed);
  }
  state_ = is_durable ? State::complete : State::queued;
  remainder_.left = std::move(left);
}

void Join::start() {
  started_ = true;
  advance();
}

void Join::begin() {
  if (state_ == State::complete) {
    out_.report_copied();
  } else if (state_ == State::queued) {
    state_ = State::copying;
    advance();
  }
}

void Join::advance() {
  if (!started_ || state_ != State::copying || active()) {
    return;
  }
  step_ = ++gauges_.copy_steps;
  if (remainder_.left.empty()) {
    state_ = State::completing;
    return out_.ask_storage(to_storage::Install{.step = step_, .completes = newest_});
  }
  Arc arc = remainder_.left.arcs().front();
  if (node_.release < streaming_release || !range_.donors.empty()) {
    return compare(arc);
  }
  if (const ArcSet given_up = remainder_.for_digests.within(arc); !given_up.empty()) {
    if (given_up.arcs().front().first == arc.first) {
      return compare(given_up.arcs().front());
    }
    arc.last = given_up.arcs().front().first - 1;
  }
  state_ = State::appraising;
  out_.ask_storage(to_storage::Appraise{step_, arc});
}

void Join::on_appraised(to_member::Appraised& appraised) {
  if (state_ != State::appraising || appraised.step != step_) {
    return;
  }
  state_ = State::copying;
  // A stream starts by dropping the arc, which must not cost the cluster a copy that it counts on.
  const bool has_copy = appraised.has_copy || std::ranges::count(range_.holders, node_.id) != 0;
  if (!appraised.footings.empty()) {
    if (!has_copy && appraised.footings.front().is_recalled) {
      node_.reached(Branch::stream_resumed);
    }
    delta_.start(appraised.arc, std::move(appraised.footings));
  } else if (has_copy || gets_writes(range_, *range_.find(node_.id)) || gauges_.room.is_tight()) {
    compare(appraised.arc);
  } else {
    streamer_.start(appraised.arc);
  }
}

void Join::compare(const Arc& arc) {
  node_.reached(Branch::copied_by_digests);
  state_ = State::comparing;
  copier_.add({.mode = Copier::Mode::join,
               .left = arc,
               .done =
                   [this](const Findings& /*findings*/) {
                     state_ = State::copying;
                     advance();
                   },
               .on_slice =
                   [this](const Arc& slice) {
                     remainder_.left.remove(slice);
                     gauges_.progress.on_covered(slice);
                   }});
}

void Join::on_update(const Packet& update) {
  if (state_ == State::complete) {
    return;
  }
  if (const auto records = records_of(update); records.size() != 0) {
    newest_ = std::max(newest_, records[records.size() - 1].getAttributes().getVersion());
  }
  delta_.on_update(update);
}

void Join::on_extract(const Packet& packet) {
  streamer_.on_extract(packet);
  delta_.on_extract(packet);
  advance();
}

void Join::on_taken_in(const to_member::TakenIn& taken) {
  streamer_.on_taken_in(taken);
  advance();
}

void Join::on_changes(const Packet& packet) {
  delta_.on_changes(packet);
  advance();
}

void Join::on_changes_listed(const to_member::ChangesListed& listed) {
  delta_.on_changes_listed(listed);
  advance();
}

void Join::on_looked(to_member::Looked& looked) {
  delta_.on_looked(looked);
  advance();
}

void Join::on_installed(std::uint64_t step) {
  if (state_ == State::completing && step == step_) {
    state_ = State::complete;
    return out_.report_copied();
  }
  delta_.on_installed(step);
  advance();
}

void Join::on_resume(std::uint64_t step) {
  streamer_.on_resume(step);
  delta_.on_resume(step);
  advance();
}

void Join::on_tick() {
  streamer_.on_tick();
  delta_.on_tick();
  advance();
}

}  // namespace fawn::actors
