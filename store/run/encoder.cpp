#include "store/run/encoder.hpp"

#include "store/check.hpp"

namespace fawn::store {

RunEncoder::RunEncoder(FileHeader header, Arc arc, Place cut, RunLayout layout, std::int64_t now_ms)
    : salt_(header.salt),
      layout_(layout),
      fences_(arc),
      expiries_(now_ms),
      guards_(layout.page_bytes),
      out_(header.encode()) {
  run_->shape = {.number = header.number, .page_bytes = layout.page_bytes};
  run_->facts = {.arc = arc, .cut = cut};
}

void RunEncoder::add(const Packed& record) {
  RunFacts& facts = run_->facts;
  FAWN_CHECK(facts.arc.contains(record.position) &&
             (positions_.empty() || positions_.back() <= record.position));
  if (block_at_ && fences_.may_part(positions_.back(), record.position)) {
    const bool is_dense = block_records_ >= layout_.dense_records;
    if (out_.size() - *block_at_ + record.key.size() + record.value.size() >
        layout_.block_bytes / (is_dense ? 2 : 1)) {
      close_block();
    }
  }
  if (!block_at_) {
    block_at_ = out_.size();
    out_.append(block_head_bytes, '\0');
    append_varints(out_, facts.records);
  }
  const std::size_t before = out_.size();
  record.append_to(out_);
  expiries_.add(record.attributes.expires_ms, out_.size() - before);
  positions_.push_back(record.position);
  ++block_records_;
  ++facts.records;
  facts.unsound_records += record.kind == RecordKind::put ? 0 : 1;
  facts.version_min = std::min(facts.version_min, record.attributes.version);
  facts.version_max = std::max(facts.version_max, record.attributes.version);
}

void RunEncoder::close_block() {
  const std::size_t at = std::exchange(block_at_, std::nullopt).value();
  const std::string_view payload = std::string_view(out_).substr(at + block_head_bytes);
  const std::uint64_t seed =
      run_seed(salt_, run_->shape.number, consumed_ + static_cast<std::uint32_t>(at));
  put_fixed(put_fixed(&out_[at], static_cast<std::uint32_t>(payload.size())),
            checksum(payload, seed));
  fences_.add(positions_[positions_.size() - std::exchange(block_records_, 0)], offset());
  guard_up_to(align_down(out_.size(), layout_.page_bytes));
}

void RunEncoder::guard_up_to(std::size_t end) {
  guards_.add(std::string_view(out_).substr(ready_, end - ready_));
  ready_ = end;
}

std::uint64_t RunEncoder::file_bytes() const {
  const std::uint64_t pages =
      (offset() + fences_.blocks() * 8 + records() * 9 / 8 + 256) / layout_.page_bytes + 1;
  return pages * layout_.page_bytes + guard_bytes(pages, layout_.page_bytes) +
         RunShape::trailer_bytes;
}

bool RunEncoder::fill_filter() {
  constexpr std::size_t positions_a_step = 16384;
  if (!run_->filter.exists()) {
    run_->filter = Filter(positions_.size());
  }
  const std::size_t end = std::min(filtered_ + positions_a_step, positions_.size());
  for (; filtered_ < end; ++filtered_) {
    run_->filter.add(positions_[filtered_]);
  }
  return filtered_ < positions_.size();
}

RunPtr RunEncoder::finish(Position last) {
  FAWN_CHECK(records() > 0 && filtered_ == records() && positions_.back() <= last);
  close_block();
  Run& run = *run_;
  run.facts.arc.last = last;
  run.facts.expiries = expiries_.result();
  run.fences = Fences(fences_);
  run.shape.fences_at = offset();
  append_block(out_, encode_run_footer(run.facts, fences_),
               run_seed(salt_, run.shape.number, offset()));
  run.shape.filter_at = offset();
  append_block(out_, run.filter.bytes(), run_seed(salt_, run.shape.number, offset()));
  out_.resize(align_up(out_.size(), layout_.page_bytes), filler);
  run.shape.body_bytes = offset();
  guard_up_to(out_.size());
  out_ += guards_.guards();
  out_ += encode_run_trailer({run.facts.arc, run.facts.cut, run.shape}, salt_);
  ready_ = out_.size();
  FAWN_CHECK(offset() == run.shape.file_bytes());
  return run_;
}

std::string_view RunEncoder::ready() const {
  return std::string_view(out_).substr(0, ready_);
}

void RunEncoder::consume(std::size_t bytes) {
  FAWN_CHECK(bytes <= ready_ && consumed_ + std::uint64_t{out_.size()} < UINT32_MAX);
  out_.erase(0, bytes);
  consumed_ += static_cast<std::uint32_t>(bytes);
  ready_ -= bytes;
  if (block_at_) {
    *block_at_ -= bytes;
  }
}

}  // namespace fawn::store
