#include "store/log/scanner.hpp"

namespace fawn::store {
namespace {

/// The unit in which a device keeps or loses a write.
constexpr std::size_t sector_bytes = 512;

bool is_zeros(std::string_view bytes) {
  return bytes.find_first_not_of('\0') == std::string_view::npos;
}

/// A flipped bit in filler harms nothing.
bool is_filler(std::string_view word) {
  return word.size() == record_alignment && std::popcount(~load<std::uint64_t>(word.data())) <= 1;
}

}  // namespace

bool Scanned::looks_torn() const {
  if (raw.size() < record.head.record_bytes() || raw.back() == 0) {
    return true;
  }
  if (is_sound()) {
    return false;
  }
  for (std::size_t at = align_up(offset, sector_bytes) - offset; at < raw.size();
       at += sector_bytes) {
    if (is_zeros(raw.substr(at, sector_bytes))) {
      return true;
    }
  }
  return false;
}

std::size_t SegmentParser::parse(std::string_view bytes, bool is_last, ScannedRecords& records) {
  while (!bytes.empty() && !met_end_) {
    if (bytes.size() < head_bytes_max && !is_last) {
      break;
    }
    const std::uint64_t seed = record_seed(salt_, place_at(segment_, offset_));
    const std::string_view word = bytes.substr(0, record_alignment);
    const bool is_blank = word.size() == record_alignment &&
                          load<std::uint64_t>(word.data()) + 1 <= 1;  // All zeros or all filler.
    std::optional<Head> head = is_blank ? std::nullopt : decode_head(bytes, seed);
    const bool head_is_sound = head.has_value();
    if (!head && !is_blank && !in_gap() && !is_filler(word)) {
      head = correct_head(bytes, seed);
    }
    if (!head) {
      skip_word(word);
      bytes.remove_prefix(word.size());
      continue;
    }
    if (bytes.size() < head->record_bytes() && !is_last) {
      return head->record_bytes() + head_bytes_max;
    }
    const std::string_view raw = bytes.substr(0, head->record_bytes());
    records.push_back({Record::after(*head, raw), offset_, head_is_sound, raw});
    met_end_ = head->kind == RecordKind::end;
    offset_ += head->record_bytes();
    bytes.remove_prefix(raw.size());
  }
  if (is_last && in_gap()) {
    gaps_.back().looks_torn = true;
  }
  return head_bytes_max;
}

void SegmentParser::skip_word(std::string_view word) {
  const auto next = static_cast<std::uint32_t>(offset_ + word.size());
  if (!in_gap() && !is_filler(word)) {
    gaps_.push_back({.from = offset_, .to = offset_});
    gap_has_hole_ = false;
  }
  if (in_gap()) {
    // A write that was lost leaves zeros, to the end of a sector or up to the next write.
    const bool zeros = is_zeros(word);
    gap_has_hole_ = gap_has_hole_ || zeros;
    Gap& gap = gaps_.back();
    const bool ends_in_zero = is_filler(word) ? gap.looks_torn : word.back() == 0;
    gap = {gap.from, next, gap_has_hole_ || ends_in_zero, gap.is_zeros && zeros};
  }
  offset_ = next;
}

std::size_t Scanner::wanted(std::size_t at_least) const {
  const std::uint64_t left = limit_ - std::min<std::uint64_t>(limit_, parser_.offset());
  return std::min<std::uint64_t>(std::max(chunk_bytes_, at_least), left);
}

Job<> Scanner::advance() {
  records_.clear();
  if (!next_.is_started()) {
    asked_ = wanted(0);
    if (asked_ == 0) {
      done_ = true;
      co_return {};
    }
    next_ = read_(parser_.offset(), asked_);
  }
  FAWN_LET(chunk, co_await next_);
  chunk_ = std::move(*chunk);
  const bool is_last = chunk_.bytes.size() < asked_ || parser_.offset() + asked_ >= limit_;
  const std::size_t needed = parser_.parse(chunk_.bytes, is_last, records_);
  asked_ = wanted(needed);
  done_ = is_last || parser_.met_end_record();
  if (!done_) {
    next_ = read_(parser_.offset(), asked_);
  }
  co_return {};
}

}  // namespace fawn::store
