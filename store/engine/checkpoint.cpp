#include "store/engine/checkpoint.hpp"

#include <algorithm>

namespace fawn::store {
namespace {

enum class Item : std::uint8_t { start = 1, segment, page, finish };

constexpr std::uint32_t size_class_max = size_class_of(record_bytes_max);

/// Packs items into blocks, and keeps a few blocks on their way to the disk.
class BlockWriter {
public:
  explicit BlockWriter(Core& core) : core_(core), out_(core.header_of(checkpoint_name).encode()) {}

  FilePtr file;
  std::string payload;

  bool is_full() const { return payload.size() >= core_.slice_bytes(); }
  std::uint64_t bytes() const { return offset_; }

  Job<> flush(std::size_t writes_left) {
    append_block(out_, payload, core_.salt + offset_ + out_.size());
    const std::shared_ptr<char> memory = core_.buffers.take(out_.size(), 1);
    const std::span<const char> block(memory.get(), out_.copy(memory.get(), out_.size()));
    writes_.push_back(call(&File::write, *file, offset_, block, memory));
    offset_ += block.size();
    payload.clear();
    out_.clear();
    while (writes_.size() > writes_left) {
      const Outcome<>& oldest = writes_.front();
      FAWN_TRY(co_await oldest);
      writes_.pop_front();
    }
    co_await pause(core_.executor);
    co_return {};
  }

private:
  Core& core_;
  std::string out_;
  std::uint64_t offset_ = 0;
  std::deque<Outcome<>> writes_;
};

void encode_segment(const SegmentTable& table, const Segment& segment, std::string& out) {
  const SegmentContents& contents = segment.contents;
  append_varints(out, Item::segment, segment.number, contents.item_bytes, contents.tombstone_bytes,
                 contents.horizon_max, contents.version_max, contents.expiring_bytes,
                 contents.expires_min_ms, contents.expires_max_ms, segment.windows.size());
  for (const std::uint32_t number : segment.windows) {
    const Window& window = table.windows()[number];
    append_varints(out, number, window.size_class, window.base, window.record_bytes_max,
                   window.bytes / window.records, std::min(window.records, 1u << slot_bits));
  }
}

Job<> write_items(Core& core, Appender& log, Settler& settler, BlockWriter& out) {
  constexpr std::size_t writes_ahead = 4;
  const Place from = log.end();
  const Handover handover = core.handover;
  const Place handover_place = core.handover_place;
  FAWN_LET(draft, co_await core.directory.create_draft(checkpoint_name));
  out.file = std::move(*draft);
  FAWN_TRY(co_await settler.drain());
  const std::size_t page_count = core.index.page_count();
  append_varints(out.payload, Item::start, from, page_count, handover_place, handover.stage,
                 handover.arc.first, handover.arc.last);
  for (SegmentPtr segment = core.segments.from(0); segment && segment->number <= segment_of(from);
       segment = core.segments.from(segment->number + 1)) {
    encode_segment(core.segments, *segment, out.payload);
    if (out.is_full()) {
      FAWN_TRY(co_await out.flush(writes_ahead));
    }
  }
  for (std::size_t page = 0; page < page_count; ++page) {
    if (core.index.page_count() != page_count) {
      co_return Error{ErrorCode::unavailable, "the index outgrew its checkpoint; try again"};
    }
    append_varints(out.payload, Item::page);
    core.index.page(page).encode(out.payload);
    if (out.is_full()) {
      FAWN_TRY(co_await out.flush(writes_ahead));
    }
  }
  append_varints(out.payload, Item::finish, log.end());
  FAWN_TRY(co_await out.flush(0));
  // The pages lack records that were replaced meanwhile, so what replaced them must be durable.
  co_return co_await log.sync();
}

Job<> read_blocks(Core& core, FilePtr file, CheckpointParser& parser) {
  const Error damaged{ErrorCode::damaged, "damaged checkpoint"};
  const std::uint64_t size = file->opened_bytes();
  FAWN_LET(first, co_await read_range(file, 0, FileHeader::bytes + block_head_bytes));
  if (FileHeader::decode(first->bytes) != core.header_of(checkpoint_name)) {
    co_return damaged;
  }
  // Each read takes in the head of the next block, so that it can be asked for at once.
  const auto read_block = [&](std::uint64_t offset, std::string_view head) {
    const std::uint64_t length = Decoder(head).fixed<std::uint32_t>();
    return read_range(file, offset, std::min(length, size) + 2 * block_head_bytes, &core.buffers);
  };
  std::uint64_t offset = FileHeader::bytes;
  Job<Chunk> next = read_block(offset, first->bytes.substr(FileHeader::bytes));
  while (!parser.is_complete()) {
    FAWN_LET(chunk, co_await next);
    Decoder in(chunk->bytes);
    const std::optional<std::string_view> payload = take_block(in, core.salt + offset);
    if (!payload) {
      co_return damaged;
    }
    offset += block_head_bytes + payload->size();
    next = read_block(offset, in.rest());
    if (!parser.parse_block(*payload)) {
      co_return damaged;
    }
  }
  co_return {};
}

}  // namespace

Job<> save_checkpoint(Core& core, Appender& log, Settler& settler) {
  core.replay_cost = 0;
  core.index.hold_shape(true);
  BlockWriter out(core);
  Result<> saved = co_await write_items(core, log, settler, out);
  core.index.hold_shape(false);
  if (saved) {
    saved = co_await core.directory.publish_draft(checkpoint_name, std::move(out.file));
  }
  if (!saved) {
    out.file = nullptr;
    FAWN_TRY(co_await core.directory.remove_draft(checkpoint_name));
    co_return saved;
  }
  core.checkpoint_bytes = out.bytes();
  ++core.counters.checkpoints;
  co_return {};
}

bool CheckpointParser::parse_block(std::string_view payload) {
  for (Decoder in(payload); in.has_more();) {
    const auto item = static_cast<Item>(in.varint(UINT8_MAX));
    if (is_complete() || (item == Item::start) != (page_count_ == 0)) {
      return false;
    }
    const bool parsed = item == Item::start     ? parse_start(in)
                        : item == Item::segment ? pages.empty() && parse_segment(in)
                        : item == Item::page    ? parse_page(in)
                                                : item == Item::finish && parse_finish(in);
    if (!parsed || !in.ok()) {
      return false;
    }
  }
  return true;
}

bool CheckpointParser::parse_start(Decoder& in) {
  replay_from = in.varint();
  page_count_ = in.varint(Index::pages_max);
  handover_place = in.varint();
  handover.stage = static_cast<Handover::Stage>(
      in.varint(static_cast<std::uint64_t>(Handover::Stage::switched)));
  handover.arc = {in.varint(), in.varint()};
  return page_count_ > 0;
}

bool CheckpointParser::parse_segment(Decoder& in) {
  const std::uint32_t number = in.varint32();
  const SegmentContents contents{in.varint(),
                                 in.varint(),
                                 in.varint(),
                                 in.varint(),
                                 in.varint(),
                                 static_cast<std::int64_t>(in.varint()),
                                 static_cast<std::int64_t>(in.varint())};
  const auto found = segments_.all().find(number);
  // One that is gone was compacted, and its records come again in the replay.
  Segment* const segment = found == segments_.all().end() ? nullptr : found->second.get();
  if (segment != nullptr && number < segment_of(replay_from)) {
    segment->contents = contents;
  }
  for (std::uint32_t left = in.varint32(); left > 0 && in.ok(); --left) {
    const std::uint32_t id = in.varint32(windows_max_);
    Window window{.segment = segment};
    window.size_class = static_cast<std::uint8_t>(in.varint(size_class_max));
    window.base = in.varint32(INT32_MAX);
    window.record_bytes_max = in.varint32(record_bytes_max);
    const std::uint64_t mean_bytes = in.varint(record_bytes_max);
    window.records = std::max(in.varint32(1 << slot_bits), 1u);
    window.bytes = mean_bytes * window.records;
    if (segment == nullptr || !in.ok() || segment->place(window.base) >= replay_from) {
      continue;
    }
    if (!segments_.restore_window(id, window)) {
      return false;
    }
    const std::uint64_t slots =
        ((replay_from - segment->place(window.base) - 1) >> alignment_bits_of(window.size_class)) +
        1;
    slot_limits_.resize(segments_.windows().size());
    slot_limits_[id] = static_cast<std::uint16_t>(std::min<std::uint64_t>(slots, 1 << slot_bits));
  }
  return true;
}

bool CheckpointParser::is_kept(Address address) const {
  const Address window = address >> slot_bits;
  return window < slot_limits_.size() && address % (1 << slot_bits) < slot_limits_[window];
}

bool CheckpointParser::parse_page(Decoder& in) {
  if (pages.size() == page_count_) {
    return false;
  }
  Page::Ptr page = Page::decode(in, Index::suffix_bits_of(pages.size(), page_count_));
  if (!page) {
    return false;
  }
  kept_.resize(slot_limits_.size());
  bool is_whole = true;
  page->each_address([&](Address address) {
    if (is_kept(address)) {
      ++kept_[address >> slot_bits];
    } else {
      is_whole = false;
    }
  });
  if (!is_whole) {
    std::vector<Page::Slot> slots;
    page->append_slots(slots);
    std::erase_if(slots, [&](const Page::Slot& slot) { return !is_kept(slot.address); });
    const unsigned suffix_bits = page->suffix_bits();
    page = nullptr;
    page = Page::build(suffix_bits, slots);
  }
  pages.push_back(std::move(page));
  return true;
}

bool CheckpointParser::parse_finish(Decoder& in) {
  log_end = in.varint();
  for (std::size_t id = 0; id < kept_.size(); ++id) {
    if (const Window& window = segments_.windows()[id]; kept_[id] > 0) {
      window.segment->live_records += kept_[id];
      window.segment->live_bytes += kept_[id] * (window.bytes / window.records);
    }
  }
  segments_.finish_restoring();
  return pages.size() == page_count_;
}

Job<Place> load_checkpoint(Core& core, Place log_end) {
  FAWN_LET(file, co_await core.directory.open(checkpoint_name));
  const std::uint64_t windows_max = 16 * (*file)->opened_bytes() + (1 << 16);
  CheckpointParser parser(
      core.segments, static_cast<std::uint32_t>(std::min<std::uint64_t>(windows_max, INT32_MAX)));
  Result<> read = co_await read_blocks(core, *file, parser);
  if (read && parser.log_end > log_end) {
    read = Error{ErrorCode::damaged, "the checkpoint is ahead of the log"};
  }
  if (!read) {
    core.segments.clear_windows();
    co_return read.error();
  }
  core.index.restore(std::move(parser.pages));
  core.handover = parser.handover;
  core.handover_place = parser.handover_place;
  core.checkpoint_bytes = (*file)->opened_bytes();
  for (const auto& entry : core.segments.all()) {
    core.counters.live_bytes += entry.second->live_bytes;
  }
  co_return parser.replay_from;
}

}  // namespace fawn::store
