#include "store/log/summary.hpp"

#include <algorithm>
#include <numeric>

#include "store/check.hpp"

namespace fawn::store {
namespace {

constexpr std::size_t entry_bytes_max = sizeof(Position) + 2 * 5 + 2 * varint_bytes_max;
constexpr std::size_t run_memory_bytes = 256 << 10;
constexpr std::size_t block_entries = 128;
constexpr std::size_t slice_entries = 896;
constexpr unsigned has_version = 1 << 4;
constexpr unsigned has_detail = 1 << 5;
constexpr unsigned shape_bits = 6;

/// Positions are hashes, so one pass of a bucket sort leaves almost nothing to compare.
void sort_entries(std::span<SummaryEntry> entries) {
  if (entries.size() < 64) {
    std::sort(entries.begin(), entries.end());
    return;
  }
  Arc span{position_max, 0};
  for (const SummaryEntry& entry : entries) {
    span = {std::min(span.first, entry.position), std::max(span.last, entry.position)};
  }
  const auto bucket_bits = static_cast<int>(std::bit_width(entries.size()));
  const int shift =
      std::max(static_cast<int>(std::bit_width(span.last - span.first)) - bucket_bits, 0);
  const auto bucket_of = [&](const SummaryEntry& entry) {
    return (entry.position - span.first) >> shift;
  };
  std::vector<std::uint32_t> starts(std::size_t{1} << bucket_bits);
  std::uint32_t fullest = 0;
  for (const SummaryEntry& entry : entries) {
    fullest = std::max(fullest, ++starts[bucket_of(entry)]);
  }
  if (fullest > 32) {
    std::sort(entries.begin(), entries.end());
    return;
  }
  std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0u);
  for (const SummaryEntry& entry : std::vector(entries.begin(), entries.end())) {
    entries[starts[bucket_of(entry)]++] = entry;
  }
  for (std::size_t i = 1; i < entries.size(); ++i) {
    for (std::size_t j = i; j > 0 && entries[j] < entries[j - 1]; --j) {
      std::swap(entries[j], entries[j - 1]);
    }
  }
}

char* put_entry(char* to, const SummaryEntry& entry) {
  const unsigned shape = entry.kind_number | (entry.version != 0 ? has_version : 0) |
                         (entry.detail != 0 ? has_detail : 0);
  to = put_fixed(to, entry.position);
  to = put_varint(to, entry.offset / record_alignment);
  to = put_varint(to, std::uint64_t{entry.record_bytes / record_alignment} << shape_bits | shape);
  to = entry.version != 0 ? put_varint(to, entry.version) : to;
  return entry.detail != 0 ? put_varint(to, entry.detail) : to;
}

[[gnu::always_inline]] inline bool take_entry(Decoder& in, SummaryEntry& entry) {
  entry.position = in.fixed<Position>();
  entry.offset = in.varint32(UINT32_MAX / record_alignment) * record_alignment;
  const std::uint32_t shape = in.varint32((record_bytes_max / record_alignment) << shape_bits);
  entry.record_bytes = (shape >> shape_bits) * record_alignment;
  entry.kind_number = shape & 15;
  entry.version = (shape & has_version) != 0 ? in.varint() : 0;
  entry.detail = (shape & has_detail) != 0 ? in.varint() : 0;
  return in.ok() && entry.kind() >= RecordKind::put && !is_framing(entry.kind());
}

}  // namespace

SummaryEntry SummaryEntry::of(const Head& head, Place place) {
  const std::uint64_t detail = is_item(head.kind)
                                   ? static_cast<std::uint64_t>(head.attributes.expires_ms)
                               : is_tombstone(head.kind) ? head.horizon(place)
                                                         : head.attributes.tag;
  return {head.position,    head.attributes.version, detail,
          offset_of(place), head.record_bytes(),     static_cast<std::uint32_t>(head.kind)};
}

Head SummaryEntry::head() const {
  Head head{.kind = kind() == RecordKind::put ? RecordKind::damaged : kind(),
            .key_sum = kind() == RecordKind::lost ? lost_key_sum : unknown_key_sum,
            .position = position,
            .attributes = {.version = version}};
  if (is_item(kind())) {
    head.attributes.expires_ms = expires_ms();
  } else {
    head.attributes.tag = detail;
  }
  return head;
}

void SummaryRuns::add(const SummaryEntry& entry) {
  open_.push_back(entry);
  if (open_.size() == run_entries) {
    close_run();
  }
}

void SummaryRuns::close_run() {
  if (unused_.size() < run_entries * entry_bytes_max) {
    memory_.push_back(pool_ != nullptr ? pool_->take(run_memory_bytes, 1)
                                       : allocate_buffer(run_memory_bytes, 1));
    unused_ = {memory_.back().get(), run_memory_bytes};
  }
  sort_entries(open_);
  Run& run = full_.emplace_back();
  char* end = unused_.data();
  for (std::size_t i = 0; i < run_entries; ++i) {
    if (i % mark_entries == 0) {
      run.marks[i / mark_entries] = static_cast<std::uint16_t>(end - unused_.data());
    }
    end = put_entry(end, open_[i]);
  }
  run.bytes = {unused_.data(), end};
  unused_ = unused_.subspan(run.bytes.size());
  open_.clear();
}

std::size_t SummaryRuns::collect(std::size_t run, Arc arc, std::vector<SummaryEntry>& out,
                                 std::optional<std::size_t> from) const {
  if (run == full_.size()) {
    const std::size_t before = out.size();
    std::copy_if(open_.begin(), open_.end(), std::back_inserter(out),
                 [&](const SummaryEntry& entry) { return arc.contains(entry.position); });
    sort_entries(std::span(out).subspan(before));
    return 0;
  }
  const std::string_view bytes = full_[run].bytes;
  if (const auto& marks = full_[run].marks; !from) {
    const auto is_early = [&](std::size_t at) { return load<Position>(&bytes[at]) < arc.first; };
    from = *(std::partition_point(marks.begin() + 1, marks.end(), is_early) - 1);
  }
  Decoder in(bytes.substr(*from));
  while (in.has_more() && load<Position>(in.rest().data()) <= arc.last) {
    FAWN_CHECK(take_entry(in, out.emplace_back()));
    if (out.back().position < arc.first) {
      out.pop_back();
    }
  }
  return bytes.size() - in.rest().size();
}

SummaryEncoder::SummaryEncoder(const SummaryRuns& runs, FileHeader header)
    : runs_(runs),
      header_(header),
      reached_(runs.run_count()),
      step_(position_max / (runs.size() / slice_entries + 1)) {}

void SummaryEncoder::append_slice(std::string& out) {
  if (offset_ == 0) {
    out += header_.encode();
    offset_ = FileHeader::bytes;
  }
  // A slice is an arc. Keys may crowd into parts of the ring, so its width follows what it yields.
  Arc arc;
  std::vector<std::size_t> reached(reached_.size());
  for (bool fits = false; !fits;) {
    entries_.clear();
    arc = {next_, next_ + std::min(step_, position_max - next_)};
    fits = true;
    for (std::size_t run = 0; run < reached.size() && fits; ++run) {
      reached[run] = runs_.collect(run, arc, entries_, reached_[run]);
      fits = entries_.size() <= 2 * slice_entries || step_ == 0;
    }
    step_ /= fits ? 1 : 4;
  }
  reached_ = std::move(reached);
  if (entries_.size() < slice_entries / 2 && step_ < position_max / 2) {
    step_ = 2 * step_ + 1;
  }
  sort_entries(entries_);
  for (std::size_t at = 0; at < entries_.size(); at += block_entries) {
    append_entries(std::span(entries_).subspan(at, std::min(block_entries, entries_.size() - at)),
                   out);
  }
  next_ = arc.last + 1;
  if (arc.last == position_max) {
    append_footer(out);
  }
}

void SummaryEncoder::append_entries(std::span<const SummaryEntry> entries, std::string& out) {
  char payload[block_entries * entry_bytes_max];
  char* end = payload;
  for (const SummaryEntry& entry : entries) {
    end = put_entry(end, entry);
  }
  footer_.push_back({entries.front().position, offset_});
  append_block(out, {payload, end}, summary_seed(header_.salt, header_.number));
  offset_ += static_cast<std::uint32_t>(block_head_bytes + (end - payload));
}

void SummaryEncoder::append_footer(std::string& out) {
  std::string payload;
  for (const Fence& fence : footer_) {
    append_fixed(payload, fence.first);
    append_fixed(payload, fence.offset);
  }
  append_block(out, payload, ~summary_seed(header_.salt, header_.number));
  append_fixed(out, offset_);
  done_ = true;
}

std::optional<SummaryFooter> decode_summary_footer(std::string_view bytes, std::uint32_t offset,
                                                   std::uint64_t seed) {
  Decoder blocks(bytes);
  const std::optional<std::string_view> payload = take_block(blocks, ~seed);
  if (!payload) {
    return std::nullopt;
  }
  Decoder in(*payload);
  SummaryFooter footer;
  while (in.has_more()) {
    footer.push_back({in.fixed<Position>(), in.fixed<std::uint32_t>()});
  }
  footer.push_back({position_max, offset});
  const auto out_of_order = [](const Fence& left, const Fence& right) {
    return left.first > right.first || left.offset >= right.offset;
  };
  const bool is_ordered =
      std::adjacent_find(footer.begin(), footer.end(), out_of_order) == footer.end();
  return in.ok() && is_ordered ? std::optional(std::move(footer)) : std::nullopt;
}

bool decode_summary_blocks(std::string_view bytes, std::uint64_t seed, Arc arc,
                           std::vector<SummaryEntry>& out) {
  for (Decoder blocks(bytes); blocks.has_more();) {
    const std::optional<std::string_view> payload = take_block(blocks, seed);
    if (!payload) {
      return false;
    }
    for (Decoder in(*payload); in.has_more();) {
      if (!take_entry(in, out.emplace_back())) {
        return false;
      }
      if (!arc.contains(out.back().position)) {
        out.pop_back();
      }
    }
  }
  return true;
}

}  // namespace fawn::store
