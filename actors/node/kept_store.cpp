#include "actors/node/kept_store.hpp"

#include <fmt/core.h>

namespace fawn::actors {
namespace {

constexpr Milliseconds room_poll{250};

}  // namespace

KeptStore::KeptStore(const NodeContext& node, store::EngineOptions options, store::Task on_change)
    : node_(node), options_(std::move(options)), on_change_(std::move(on_change)) {
  options_.inform = [&node](std::string_view line) { node.inform(line); };
  options_.warn = [&node](std::string_view line) { node.warn(line); };
}

void KeptStore::open(store::Callback<> done) {
  opening_ = true;
  store::Engine::open(node_.executor, node_.disk, options_,
                      lifetime_.guard([this, done = std::move(done)](
                                          Result<std::shared_ptr<store::Engine>> opened) {
                        if (!opened && opened.error().code == ErrorCode::no_space) {
                          return wait_for_room(opened.error(), [this, done] { open(done); });
                        }
                        opening_ = waited_for_room_ = false;
                        if (!opened) {
                          return done(opened.error());
                        }
                        options_.create = false;
                        engine_ = std::move(*opened);
                        usable_ = true;
                        done({});
                      }));
}

void KeptStore::wait_for_room(const Error& error, store::Task try_again) {
  if (!std::exchange(waited_for_room_, true)) {
    node_.warn(error.message + "; the node waits until there is room");
  }
  node_.executor.after(room_poll, lifetime_.guard([this, try_again = std::move(try_again)] {
    if (!closed_) {
      try_again();
    }
  }));
}

void KeptStore::close(store::Task done) {
  opening_ = closed_ = true;
  if (!std::exchange(usable_, false)) {
    return node_.executor.post(std::move(done));
  }
  engine_->close(lifetime_.guard([this, done = std::move(done)](const Result<>& closed) {
    if (!closed) {
      node_.warn(closed.error().message);
    }
    done();
  }));
}

void KeptStore::fail(const Error& error) {
  if (std::exchange(usable_, false)) {
    node_.warn(fmt::format("{} is out of use: {}", options_.directory, error.message));
    ticks_unusable_ = 0;
    node_.executor.post(lifetime_.guard(on_change_));
  }
}

void KeptStore::on_tick() {
  if (opening_) {
    return;
  }
  if (!usable_) {
    if (++ticks_unusable_ % node_.settings.heartbeat_misses == 0) {
      try_to_recover();
    }
    return;
  }
  const store::Health health = engine_->health();
  // Two ticks, because after a pause of the process a finished write may not have been seen yet.
  ticks_stalled_ = health.stalled_for > node_.options.disk_timeout ? ticks_stalled_ + 1 : 0;
  if (health.failure) {
    fail(*health.failure);
  } else if (ticks_stalled_ >= 2) {
    node_.reached(Branch::disk_hung);
    fail({ErrorCode::io, fmt::format("a write or a sync has taken over {} ms",
                                     node_.options.disk_timeout.count())});
  }
}

void KeptStore::try_to_recover() {
  const auto recovered = [this] {
    node_.inform(options_.directory + " is in use again");
    on_change_();
  };
  if (engine_) {
    const store::Health health = engine_->health();
    // A write that is still under way could land on top of what a reopened store has written.
    if (health.stalled_for >
        (health.failure ? store::Duration{} : node_.options.disk_timeout / 2)) {
      return;
    }
    if (!health.failure) {
      usable_ = true;
      return recovered();
    }
    engine_.reset();
  }
  open([this, recovered](const Result<>& opened) {
    if (opened) {
      node_.reached(Branch::store_reopened);
      recovered();
    } else if (const ErrorCode code = opened.error().code;
               code != ErrorCode::io && code != ErrorCode::locked) {
      node_.observer.on_fatal(opened.error());
    }
  });
}

}  // namespace fawn::actors
