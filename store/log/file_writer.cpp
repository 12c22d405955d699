#include "store/log/file_writer.hpp"

#include <algorithm>

namespace fawn::store {

FileWriter::FileWriter(Executor& executor, BufferPool& pool, FilePtr file,
                       std::size_t piece_bytes_max)
    : executor_(executor),
      pool_(pool),
      file_(std::move(file)),
      piece_bytes_(std::min(piece_bytes_max, BufferPool::pooled_bytes_min)) {}

Job<> FileWriter::write_pending(std::size_t writes_left) {
  if (!pending.empty()) {
    const std::shared_ptr<char> memory = pool_.take(pending.size(), 1);
    const std::span<const char> piece(memory.get(), pending.copy(memory.get(), pending.size()));
    writes_.push_back(call(&File::write, *file_, offset_, piece, memory));
    offset_ += piece.size();
    pending.clear();
  }
  while (writes_.size() > writes_left) {
    const Outcome<>& oldest = writes_.front();
    FAWN_TRY(co_await oldest);
    writes_.pop_front();
  }
  co_await pause(executor_);
  co_return {};
}

}  // namespace fawn::store
