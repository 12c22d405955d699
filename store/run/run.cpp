#include "store/run/run.hpp"

#include "store/check.hpp"

namespace fawn::store {

Fences::Fences(Arc arc)
    : base_(arc.first),
      shift_(std::max(static_cast<unsigned>(std::bit_width(arc.last - arc.first)), 32u) - 32) {}

std::size_t Fences::block_of(Position position) const {
  const std::uint32_t wanted = prefix(position);
  const auto is_no_later = [wanted](const Fence& fence) { return fence.prefix <= wanted; };
  // Positions are hashes, so a guess lands near, and spares most of a search's cache misses.
  const std::size_t last = blocks() - 1;
  const std::uint64_t span = std::uint64_t{fences_[last].prefix} + 1;
  const std::size_t guess = std::min<std::uint64_t>(wanted * std::uint64_t{last} / span, last);
  constexpr std::size_t reach = 32;
  std::size_t low = guess - std::min(guess, reach);
  std::size_t high = std::min(guess + reach, last);
  low = is_no_later(fences_[low]) ? low : 0;
  high = is_no_later(fences_[high]) ? last : high;
  const Fence* const first = fences_.data();
  return static_cast<std::size_t>(
      std::partition_point(first + low + 1, first + high + 1, is_no_later) - first - 1);
}

void Fences::add(Position first, std::uint32_t end) {
  FAWN_CHECK(end > fences_.back().offset &&
             (blocks() == 0 || fences_[blocks() - 1].prefix < prefix(first)));
  fences_.back().prefix = prefix(first);
  fences_.push_back({0, end});
}

void Fences::append_to(std::string& out) const {
  append_varints(out, base_, shift_, blocks());
  out.append(reinterpret_cast<const char*>(fences_.data()), blocks() * sizeof(Fence));
}

bool Fences::take(Decoder& in, std::uint32_t end) {
  base_ = in.varint();
  shift_ = in.varint32(32);
  const std::string_view bytes = in.bytes(in.varint32() * sizeof(Fence));
  if (bytes.empty()) {
    return false;
  }
  fences_ = decltype(fences_)(bytes.size() / sizeof(Fence) + 1, Fence{0, end});
  bytes.copy(reinterpret_cast<char*>(fences_.data()), bytes.size());
  for (std::size_t block = 0; block < blocks(); ++block) {
    if (offset(block) >= offset(block + 1) ||
        (block > 0 && fences_[block - 1].prefix >= fences_[block].prefix)) {
      return false;
    }
  }
  return offset(0) == FileHeader::bytes && first_position(blocks() - 1) >= base_;
}

void HiddenRecords::add(std::uint32_t ordinal, std::uint64_t bytes, std::uint32_t records) {
  if (ordinal < records) {
    bits_.resize(records / 64 + 1);
    const std::uint64_t bit = std::uint64_t{1} << ordinal % 64;
    record_bytes_ += (bits_[ordinal / 64] & bit) == 0 ? bytes : 0;
    bits_[ordinal / 64] |= bit;
  }
}

std::uint32_t HiddenRecords::count(std::uint32_t first, std::uint32_t end) const {
  std::uint32_t total = 0;
  for (std::size_t word = first / 64; word < bits_.size() && word * 64 < end; ++word) {
    std::uint64_t bits = bits_[word];
    bits &= word == first / 64 ? UINT64_MAX << first % 64 : UINT64_MAX;
    bits &= word == end / 64 ? ~(UINT64_MAX << end % 64) : UINT64_MAX;
    total += static_cast<std::uint32_t>(std::popcount(bits));
  }
  return total;
}

std::optional<BlockCursor> BlockCursor::open(std::string_view block, std::uint64_t seed) {
  Decoder outer(block);
  Decoder in(take_block(outer, seed).value_or(""));
  BlockCursor cursor;
  cursor.next_ordinal_ = in.varint32(INT32_MAX);
  cursor.rest_ = in.rest();
  return in.ok() ? std::optional(cursor) : std::nullopt;
}

std::string encode_run_footer(const RunFacts& facts, const Fences& fences) {
  std::string out;
  append_varints(out, facts.arc.first, facts.arc.last, facts.cut, facts.records,
                 facts.unsound_records, facts.version_min, facts.version_max,
                 facts.expiries.first_ms, facts.expiries.groups.size());
  for (const Expiries::Group& group : facts.expiries.groups) {
    append_varints(out, group.last_ms, group.records, group.bytes);
  }
  fences.append_to(out);
  return out;
}

bool decode_run_footer(std::string_view payload, Run& run) {
  constexpr std::uint64_t groups_max = 1024;
  Decoder in(payload);
  run.facts = {{in.varint(), in.varint()},
               in.varint(),
               in.varint32(INT32_MAX),
               in.varint32(),
               in.varint(),
               in.varint()};
  run.facts.expiries.first_ms = static_cast<std::int64_t>(in.varint());
  run.facts.expiries.groups.resize(in.varint(groups_max));
  for (Expiries::Group& group : run.facts.expiries.groups) {
    group = {static_cast<std::int64_t>(in.varint()), in.varint32(), in.varint32()};
  }
  return run.fences.take(in, run.shape.fences_at) && in.ok() && run.facts.records > 0 &&
         run.facts.arc.first <= run.facts.arc.last;
}

std::string encode_run_trailer(const ListedPartition& listing, std::uint64_t salt) {
  std::string payload;
  for (const std::uint64_t field : {listing.arc.first, listing.arc.last, listing.cut}) {
    append_fixed(payload, field);
  }
  const RunShape& shape = listing.run;
  for (const std::uint32_t field :
       {shape.number, shape.fences_at, shape.filter_at, shape.body_bytes, shape.page_bytes}) {
    append_fixed(payload, field);
  }
  std::string trailer;
  append_block(trailer, payload, salt);
  FAWN_CHECK(trailer.size() == RunShape::trailer_bytes);
  return trailer;
}

std::optional<ListedPartition> decode_run_trailer(std::string_view bytes, std::uint64_t salt) {
  Decoder outer(bytes);
  Decoder in(take_block(outer, salt).value_or(""));
  const auto word = [&in] { return in.fixed<std::uint32_t>(); };
  const ListedPartition listing{{in.fixed<Position>(), in.fixed<Position>()},
                                in.fixed<Place>(),
                                {word(), word(), word(), word(), word()}};
  const bool is_sound =
      in.ok() && listing.arc.first <= listing.arc.last && listing.run.is_possible();
  return is_sound ? std::optional(listing) : std::nullopt;
}

}  // namespace fawn::store
