#include "actors/backend/verifier.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace fawn::actors {
namespace {

bool has_any_within(const std::set<Position>& positions, const Arc& arc) {
  const auto first = positions.lower_bound(arc.first);
  return first != positions.end() && *first <= arc.last;
}

std::vector<Position> within(const std::set<Position>& positions, const Arc& arc) {
  return {positions.lower_bound(arc.first), positions.upper_bound(arc.last)};
}

void erase_within(std::set<Position>& positions, const Arc& arc) {
  positions.erase(positions.lower_bound(arc.first), positions.upper_bound(arc.last));
}

}  // namespace

void Verifier::set_members(std::vector<Serving> members, std::size_t joining) {
  members_ = std::move(members);
  joining_ = joining;
  if (scrubbed_ && std::ranges::find(members_, checking_, &Serving::member) == members_.end()) {
    check_next();
  }
}

void Verifier::start(std::uint64_t id) {
  if (id != progress_.id) {
    progress_ = {.id = id, .ranges = members_.size()};
    scrubbed_ = false;
    checked_.clear();
    checking_ = {};
    ++checks_;
    scrub();
  }
}

void Verifier::on_tick() {
  if (progress_.id != 0 && !scrubbed_) {
    return scrub();  // Again, if it has failed.
  }
  if (scrubbed_ && !checking_ && !progress_.finished && room_.is_full(node_.now())) {
    finish();  // No copy ends on a full disk.
  }
  const store::Duration interval = node_.options.scrub_interval;
  if (interval.count() == 0) {
    return;
  }
  if (!due_) {
    // At a random point of the interval, so that nodes do not all scrub at once, and one that is
    // restarted often still does.
    due_ = node_.now() + interval / 16 + store::Duration(node_.random_id() % interval.count());
  }
  if (!checking_ && node_.now() >= *due_) {
    start(node_.random_id());
  }
}

void Verifier::scrub() {
  if (std::exchange(scrubbing_, true)) {
    return;
  }
  engine_.scrub(lifetime_.guard([this](Result<std::vector<store::Entry>> damaged) {
    scrubbing_ = false;
    if (!damaged) {
      return node_.warn("cannot scrub the log: " + damaged.error().message);
    }
    damaged_.clear();
    unhealed_.clear();
    for (const store::Entry& entry : *damaged) {
      damaged_.insert(entry.position);
    }
    scrubbed_ = true;
    due_ = node_.now() + node_.options.scrub_interval;
    check_next();
  }));
}

bool Verifier::needs_check(const Serving& serving) const {
  const Arc& arc = serving.arc;
  if (serving.has_source && has_any_within(unhealed_, arc)) {
    return true;
  }
  if (progress_.finished) {
    return has_any_within(damaged_, arc);
  }
  const auto checked = checked_.lower_bound(arc.last);
  return checked == checked_.end() || checked->second > arc.first;
}

void Verifier::check_next() {
  const auto is_left = [this](const Serving& serving) { return needs_check(serving); };
  ++checks_;
  checking_ = {};
  progress_.ranges = progress_.ranges_done + std::ranges::count_if(members_, is_left) +
                     (progress_.finished ? 0 : joining_);
  if (const auto next = std::ranges::find_if(members_, is_left); next != members_.end()) {
    check(*next);
  } else if (joining_ == 0 && !progress_.finished) {
    finish();
  }
}

void Verifier::check(const Serving& serving) {
  const Arc arc = serving.arc;
  std::vector<Position> damaged;
  std::ranges::merge(within(damaged_, arc), within(unhealed_, arc), std::back_inserter(damaged));
  const auto done = [this, number = checks_, arc, has_source = serving.has_source](Findings found) {
    if (number != checks_) {
      return;
    }
    ++progress_.ranges_done;
    progress_.records += found.records;
    progress_.differences += found.differences;
    const std::vector<Position> fresh = within(damaged_, arc);
    progress_.damaged += fresh.size();
    progress_.healed += found.healed;
    if (has_source) {
      erase_within(unhealed_, arc);
    } else {
      unhealed_.insert(fresh.begin(), fresh.end());
    }
    erase_within(damaged_, arc);
    checked_.erase(checked_.lower_bound(arc.first), checked_.upper_bound(arc.last));
    checked_[arc.last] = arc.first;
    due_ = node_.now() + node_.options.scrub_interval;
    check_next();
  };
  checking_ = serving.member;
  checking_->send(to_member::Check{std::move(damaged), lifetime_.guard(done)});
}

void Verifier::finish() {
  progress_.finished = true;
  if (progress_.damaged + progress_.differences != 0) {
    node_.warn(fmt::format(
        "a scrub found {} damaged records and healed {}; {} differ from the next replica",
        progress_.damaged, progress_.healed, progress_.differences));
  }
}

}  // namespace fawn::actors
