#pragma once

#include <future>
#include <mutex>

#include "store/engine.hpp"

namespace fawn {

/// Makes one batch of the single writes that threads bring while the last batch is being synced.
/// Its first thread writes it. The others touch no shared state but this, and are woken together,
/// which costs half as much as one by one.
class WriteGroups {
public:
  /// Yields what `write_all(span of writes)` gave for the batch.
  template <class WriteAll>
  Result<> write(const store::Write& write, const WriteAll& write_all) {
    std::unique_lock joining(joining_);
    writes_.push_back(write);
    if (writes_.size() > 1) {
      const std::shared_future<Result<>> outcome = outcome_;
      joining.unlock();
      return outcome.get();
    }
    std::promise<Result<>> promise;
    outcome_ = promise.get_future();
    joining.unlock();

    std::unique_lock writing(writing_);
    joining.lock();
    batch_.clear();
    batch_.swap(writes_);
    joining.unlock();
    Result<> written = write_all(std::span<const store::Write>(batch_));
    writing.unlock();
    promise.set_value(written);
    return written;
  }

private:
  std::mutex joining_;  // Guards the next two.
  std::vector<store::Write> writes_;
  std::shared_future<Result<>> outcome_;
  std::mutex writing_;  // Guards the next.
  std::vector<store::Write> batch_;
};

}  // namespace fawn
