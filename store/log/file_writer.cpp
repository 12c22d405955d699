#include "store/log/file_writer.hpp"

#include <algorithm>

namespace fawn::store {
namespace {

constexpr std::size_t usual_piece_bytes = 48 << 10;

}  // namespace

FileWriter::FileWriter(Executor& executor, BufferPool& pool, FilePtr file,
                       std::size_t piece_bytes_max)
    : executor_(executor),
      pool_(pool),
      file_(std::move(file)),
      piece_bytes_(std::min(piece_bytes_max, usual_piece_bytes)) {
  pending_.reserve(2 * piece_bytes_);
}

Job<> FileWriter::write_pending(std::size_t writes_left) {
  if (!pending_.empty()) {
    const std::shared_ptr<char> memory = pool_.take(pending_.size(), 1);
    const std::span<const char> piece(memory.get(), pending_.copy(memory.get(), pending_.size()));
    writes_.push_back(call(&File::write, *file_, offset_, piece, memory));
    offset_ += piece.size();
    pending_.clear();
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
