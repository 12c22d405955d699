#include <fmt/core.h>

#include <utility>

#include "store/embedded/implementation.hpp"

namespace fawn {
namespace {

using store::Callback;
using store::DiskLoop;
using store::SharedLoop;
using store::Write;

/// Carries a copy out of the loop a slice at a time, so that the visitor runs without the lock.
class Slices {
public:
  struct Record {
    std::string key;
    std::string value;
    store::Attributes attributes;
  };

  explicit Slices(SharedLoop& loop) : loop_(loop) {}

  // Called inside the loop.
  void add(const Write& write) {
    if (write.kind == Write::Kind::put) {
      records_.push_back({std::string(write.key), std::string(write.value), write.attributes});
    }
    damaged_ += write.kind == Write::Kind::lost ? 1 : 0;
  }
  void pause(Callback<> resume) {
    resume_ = std::move(resume);
    wake();
  }
  void end(Result<> outcome) {
    outcome_ = std::move(outcome);
    wake();
  }

  /// The next slice, or nothing at the end.
  std::optional<std::vector<Record>> next() {
    std::optional<std::vector<Record>> slice;
    loop_.run([&](DiskLoop&, SharedLoop::Call& call) {
      on_ready_ = [&] {
        if (!outcome_ || !records_.empty()) {
          slice = std::exchange(records_, {});
        }
        call.finish();
      };
      if (outcome_ || !records_.empty()) {
        wake();
      } else if (resume_) {
        std::exchange(resume_, nullptr)({});
      }
    });
    return slice;
  }

  /// Once next() has given nothing.
  const Result<>& outcome() const { return outcome_.value(); }
  std::uint64_t damaged() const { return damaged_; }

private:
  void wake() {
    if (on_ready_) {
      std::exchange(on_ready_, nullptr)();
    }
  }

  SharedLoop& loop_;
  std::vector<Record> records_;
  std::uint64_t damaged_ = 0;
  Callback<> resume_;
  std::optional<Result<>> outcome_;
  store::Task on_ready_;
};

Store::Item item_of(const Slices::Record& record) {
  Store::Item item{record.key, record.value};
  if (record.attributes.expires_ms != 0) {
    item.expires.emplace(std::chrono::milliseconds(record.attributes.expires_ms));
  }
  return item;
}

/// Ends the copy even if the visitor throws.
struct EndOfCopy {
  SharedLoop& loop;
  const std::shared_ptr<store::Engine>& engine;

  ~EndOfCopy() {
    loop.inside([this] {
      if (engine) {
        engine->end_copy();
      }
    });
  }
};

}  // namespace

Result<> Store::Implementation::scan(const Visit& visit) {
  const std::lock_guard one_copy(copying_);
  std::optional<Error> refused;
  loop_->inside([&] { refused = moving_in_ ? refusal(moving_in_->first) : std::nullopt; });
  return refused ? *refused : scan_arc({}, visit);
}

Result<> Store::Implementation::scan_arc(store::Arc arc, const Visit& visit) {
  const auto slices = std::make_shared<Slices>(*loop_);
  const auto on_writes = [this, slices](std::span<const Write> writes) {
    // A visitor that writes must not be handed its own writes.
    for (const Write& write : is_writing_ ? writes.first(0) : writes) {
      slices->add(write);
    }
  };
  loop_->inside([&] {
    if (!engine_) {
      return slices->end(closed());
    }
    engine_->copy(
        arc,
        {.write = on_writes, .pace = [slices](Callback<> go) { slices->pause(std::move(go)); }},
        [slices](Result<> outcome) { slices->end(std::move(outcome)); });
  });
  const EndOfCopy end_of_copy{*loop_, engine_};
  while (const auto slice = slices->next()) {
    const store::WallTime now = std::chrono::system_clock::now();
    for (const Slices::Record& record : *slice) {
      if (!has_expired(record.attributes, now) && !visit(item_of(record))) {
        return {};
      }
    }
  }
  if (slices->outcome() && slices->damaged() > 0) {
    return Error{
        ErrorCode::damaged,
        fmt::format("the scan left out damaged records of {} ({}); run `fawn store verify`",
                    directory_, slices->damaged())};
  }
  return slices->outcome();
}

}  // namespace fawn
