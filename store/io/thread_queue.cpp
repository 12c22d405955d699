#include <sys/uio.h>

#include <cerrno>

#include "store/io/transfer.hpp"

namespace fawn::store {
namespace {

/// Waking a worker costs ten times as much as copying from the page cache.
bool read_from_cache(Transfer& transfer) {
  if (transfer.kind != Transfer::Kind::read || transfer.file->alignment != 1) {
    return false;
  }
  make_call(transfer, RWF_NOWAIT);
  // Some kernels answer 0 for bytes that are not cached, so a worker confirms the end of a file.
  return transfer.result > 0;
}

class ThreadQueue final : public TransferQueue {
public:
  explicit ThreadQueue(WorkerPool& pool) : pool_(pool) {}

  IoMethod method() const override { return IoMethod::threads; }
  int descriptor() const override { return pool_.doorbell().descriptor(); }

  void submit(std::vector<Transfer*>& waiting) override {
    for (Transfer* transfer : waiting) {
      if (read_from_cache(*transfer)) {
        returned_.push_back(transfer);
      } else {
        pool_.add({[transfer] { make_call(*transfer); },
                   [this, transfer] { returned_.push_back(transfer); }});
      }
    }
    waiting.clear();
  }

  void reap(std::vector<Transfer*>& returned) override {
    returned.insert(returned.end(), returned_.begin(), returned_.end());
    returned_.clear();
  }

private:
  WorkerPool& pool_;
  std::vector<Transfer*> returned_;
};

}  // namespace

void make_call(Transfer& transfer, int read_flags) {
  const iovec bytes{transfer.next_bytes().data(), transfer.next_bytes().size()};
  const auto offset = static_cast<off_t>(transfer.next_offset());
  switch (transfer.kind) {
    case Transfer::Kind::read:
      transfer.result = ::preadv2(transfer.descriptor(), &bytes, 1, offset, read_flags);
      break;
    case Transfer::Kind::write:
      transfer.result = ::pwritev(transfer.descriptor(), &bytes, 1, offset);
      break;
    case Transfer::Kind::sync:
      transfer.result = ::fdatasync(transfer.descriptor());
      break;
  }
  if (transfer.result < 0) {
    transfer.result = -errno;
  }
}

std::unique_ptr<TransferQueue> make_thread_queue(WorkerPool& pool) {
  return std::make_unique<ThreadQueue>(pool);
}

}  // namespace fawn::store
