#include "store/run/run.hpp"

#include "store/check.hpp"

namespace fawn::store {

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

std::string encode_run_footer(const RunFacts& facts, const FenceList& fences) {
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
  const std::optional<FenceList> fences = FenceList::take(in, run.shape.fences_at);
  if (!fences || !in.ok() || run.facts.records == 0 || run.facts.arc.first > run.facts.arc.last) {
    return false;
  }
  run.fences = Fences(*fences);
  return true;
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
