#include "actors/backend/verifier.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace fawn::actors {

void Verifier::set_members(std::vector<Serving> members) {
  members_ = std::move(members);
  if (cursor_ && std::ranges::find(members_, checking_, &Serving::member) == members_.end()) {
    check_next();
  }
}

void Verifier::start(std::uint64_t id) {
  if (id != progress_.id) {
    progress_ = {.id = id, .ranges = members_.size()};
    cursor_.reset();
    ++checks_;
    scrub();
  }
}

void Verifier::on_tick() {
  const store::Duration interval = node_.options.scrub_interval;
  if (interval.count() == 0) {
    return;
  }
  if (!due_) {
    // At a random point of the interval, so that nodes do not all scrub at once, and one that is
    // restarted often still does.
    due_ = node_.now() + interval / 16 + store::Duration(node_.random_id() % interval.count());
  }
  const bool running = progress_.id != 0 && !progress_.finished;
  if (running && !cursor_) {
    scrub();  // Again, if it has failed.
  } else if (!running && node_.now() >= *due_) {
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
    damaged_ = std::move(*damaged);
    cursor_ = 0;
    check_next();
  }));
}

void Verifier::check_next() {
  const auto next = std::ranges::find_if(
      members_, [&](const Serving& serving) { return cursor_ && serving.arc.last >= *cursor_; });
  progress_.ranges = progress_.ranges_done + (members_.end() - next);
  const std::uint64_t check = ++checks_;
  if (next == members_.end()) {
    cursor_.reset();
    progress_.finished = true;
    due_ = node_.now() + node_.options.scrub_interval;
    if (progress_.damaged + progress_.differences != 0) {
      node_.warn(
          fmt::format("a scrub found {} damaged records and healed {}; {} differ from the "
                      "next replica",
                      progress_.damaged, progress_.healed, progress_.differences));
    }
    return;
  }
  std::vector<Position> damaged;
  for (const store::Entry& entry : damaged_) {
    if (next->arc.contains(entry.position)) {
      damaged.push_back(entry.position);
    }
  }
  const auto done = [this, check, last = next->arc.last, count = damaged.size()](Findings found) {
    if (check != checks_) {
      return;
    }
    ++progress_.ranges_done;
    progress_.records += found.records;
    progress_.differences += found.differences;
    progress_.damaged += count;
    progress_.healed += found.healed;
    cursor_ = last == store::position_max ? std::nullopt : std::optional(last + 1);
    check_next();
  };
  checking_ = next->member;
  checking_->send(to_member::Check{std::move(damaged), lifetime_.guard(done)});
}

}  // namespace fawn::actors
