#include "store/engine/checkpoint.hpp"

#include <algorithm>

#include "store/log/file_writer.hpp"

namespace fawn::store {
namespace {

enum class Item : std::uint8_t { start = 1, segment, page, finish };

constexpr std::uint32_t size_class_max = size_class_of(record_bytes_max);

/// Packs items into blocks.
class BlockWriter {
public:
  BlockWriter(Core& core, FilePtr file)
      : core_(core), out_(core.executor, core.buffers, std::move(file), core.slice_bytes()) {
    out_.append(core.layout.header_of(checkpoint_name).encode());
  }

  std::string payload;

  bool is_full() const { return payload.size() >= core_.slice_bytes() / 16; }
  std::uint64_t bytes() const { return out_.bytes(); }

  Job<> end_block(bool is_last = false) {
    std::string block;
    append_block(block, payload, core_.layout.salt() + out_.bytes());
    out_.append(block);
    payload.clear();
    if (is_last || out_.is_full()) {
      const Job<> written = is_last ? out_.finish() : out_.flush();
      FAWN_TRY(co_await written);
    }
    co_return {};
  }

private:
  Core& core_;
  FileWriter out_;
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

/// Yields the draft's length.
Job<std::uint64_t> write_items(Core& core, Appender& log, Settler& settler, FilePtr& file) {
  const Place from = log.end();
  const Handover handover = core.annals.handover();
  const Place handover_place = core.annals.handover_place();
  FAWN_LET(draft, co_await core.directory.create_draft(checkpoint_name));
  file = std::move(*draft);
  BlockWriter out(core, file);
  FAWN_TRY(co_await settler.drain());
  const std::size_t page_count = core.index.page_count();
  append_varints(out.payload, Item::start, from, page_count, handover_place, handover.stage,
                 handover.arc.first, handover.arc.last);
  for (SegmentPtr segment = core.segments.from(0); segment && segment->number <= segment_of(from);
       segment = core.segments.from(segment->number + 1)) {
    encode_segment(core.segments, *segment, out.payload);
    if (out.is_full()) {
      FAWN_TRY(co_await out.end_block());
    }
  }
  for (std::size_t page = 0; page < page_count; ++page) {
    if (core.index.page_count() != page_count) {
      co_return Error{ErrorCode::unavailable, "the index outgrew its checkpoint; try again"};
    }
    append_varints(out.payload, Item::page);
    core.index.encode_page(page, out.payload);
    if (out.is_full()) {
      FAWN_TRY(co_await out.end_block());
    }
  }
  append_varints(out.payload, Item::finish, log.end());
  FAWN_TRY(co_await out.end_block(true));
  // The pages lack records that were replaced meanwhile, so what replaced them must be durable.
  FAWN_TRY(co_await log.sync());
  co_return out.bytes();
}

/// Finds the blocks in a file that comes in pieces.
class BlockReader {
public:
  BlockReader(std::uint64_t salt, CheckpointParser& parser) : salt_(salt), parser_(parser) {}

  /// The bytes after the header, in order. False if a block is damaged.
  bool feed(std::string_view bytes) {
    while (!bytes.empty() && !parser_.is_complete()) {
      const std::string_view taken = bytes.substr(0, missing_bytes());
      block_ += taken;
      bytes.remove_prefix(taken.size());
      if (missing_bytes() == 0 && !parse_block()) {
        return false;
      }
    }
    return true;
  }

private:
  std::size_t missing_bytes() const {
    return block_head_bytes + Decoder(block_).fixed<std::uint32_t>() - block_.size();
  }

  bool parse_block() {
    Decoder in(block_);
    const std::optional<std::string_view> payload = take_block(in, salt_ + offset_);
    const bool is_sound = payload && parser_.parse_block(*payload);
    offset_ += block_.size();
    block_.clear();
    return is_sound;
  }

  std::uint64_t salt_;
  CheckpointParser& parser_;
  std::uint64_t offset_ = FileHeader::bytes;
  std::string block_;
};

Job<> read_blocks(Core& core, FilePtr file, CheckpointParser& parser) {
  constexpr std::size_t reads_ahead = 2;
  const Error damaged{ErrorCode::damaged, "damaged checkpoint"};
  const std::uint64_t size = file->opened_bytes();
  const std::string header = core.layout.header_of(checkpoint_name).encode();
  std::deque<Job<Chunk>> reads;
  BlockReader blocks(core.layout.salt(), parser);
  std::string_view expected = header;
  for (std::uint64_t asked = 0; !parser.is_complete(); reads.pop_front()) {
    for (; asked < size && reads.size() <= reads_ahead; asked += 2 * core.slice_bytes()) {
      const std::size_t bytes = std::min(2 * core.slice_bytes(), size - asked);
      reads.push_back(read_range(file, asked, bytes, &core.buffers));
    }
    if (reads.empty()) {
      co_return damaged;
    }
    const Job<Chunk>& oldest = reads.front();
    FAWN_LET(chunk, co_await oldest);
    if (!chunk->bytes.starts_with(expected) || !blocks.feed(chunk->bytes.substr(expected.size()))) {
      co_return damaged;
    }
    expected = {};
  }
  co_return {};
}

}  // namespace

Job<> save_checkpoint(Core& core, Appender& log, Settler& settler) {
  core.counters.replay_cost = 0;
  core.index.hold_shape(true);
  FilePtr draft;
  const Result<std::uint64_t> bytes = co_await write_items(core, log, settler, draft);
  core.index.hold_shape(false);
  Result<> saved = bytes ? Result<>() : bytes.error();
  if (saved) {
    saved = co_await core.directory.publish_draft(checkpoint_name, std::move(draft));
  }
  if (!saved) {
    draft = nullptr;
    FAWN_TRY(co_await core.directory.remove_draft(checkpoint_name));
    co_return saved;
  }
  core.counters.checkpoint_bytes = *bytes;
  core.counters.written_bytes += *bytes;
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
                        : item == Item::segment ? pages.size() == 0 && parse_segment(in)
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
    tallies_.resize(segments_.windows().size());
    tallies_[id].slot_limit =
        static_cast<std::uint32_t>(std::min<std::uint64_t>(slots, 1 << slot_bits));
  }
  return true;
}

bool CheckpointParser::parse_page(Decoder& in) {
  if (pages.size() == page_count_) {
    return false;
  }
  const auto image = Page::decode(in, Index::suffix_bits_of(pages.size(), page_count_));
  if (!image) {
    return false;
  }
  pages.push_back(*image, [tallies = std::span(tallies_)](Address address) {
    const Address window = address >> slot_bits;
    if (window >= tallies.size() || address % (1 << slot_bits) >= tallies[window].slot_limit) {
      return false;
    }
    ++tallies[window].kept;
    return true;
  });
  return true;
}

bool CheckpointParser::parse_finish(Decoder& in) {
  log_end = in.varint();
  for (std::size_t id = 0; id < tallies_.size(); ++id) {
    if (const Window& window = segments_.windows()[id]; tallies_[id].kept > 0) {
      window.segment->live_records += tallies_[id].kept;
      window.segment->live_bytes += tallies_[id].kept * (window.bytes / window.records);
    }
  }
  segments_.finish_restoring();
  return pages.size() == page_count_;
}

Job<Place> load_checkpoint(Core& core, Place log_end) {
  const OpenMode mode{.direct = core.options.direct_reads};
  FAWN_LET(file, co_await core.directory.open(checkpoint_name, mode));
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
  core.annals.set_handover(parser.handover, parser.handover_place);
  core.counters.checkpoint_bytes = (*file)->opened_bytes();
  for (const auto& entry : core.segments.all()) {
    core.counters.live_bytes += entry.second->live_bytes;
  }
  co_return parser.replay_from;
}

}  // namespace fawn::store
