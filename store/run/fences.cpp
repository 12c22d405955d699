#include "store/run/fences.hpp"

#include "store/check.hpp"

namespace fawn::store {

FenceList::FenceList(Arc arc)
    : scale_{arc.first,
             std::max(static_cast<unsigned>(std::bit_width(arc.last - arc.first)), 32u) - 32} {}

void FenceList::add(Position first, std::uint32_t end) {
  const std::uint32_t prefix = scale_.prefix(first);
  FAWN_CHECK(end > fences_.back().offset && (blocks() == 0 || fences_.back().prefix < prefix));
  fences_.back().prefix = prefix;
  fences_.push_back({prefix, end});
}

void FenceList::append_to(std::string& out) const {
  append_varints(out, scale_.base, scale_.shift, blocks());
  out.append(reinterpret_cast<const char*>(fences_.data()), blocks() * sizeof(RunFence));
}

std::optional<FenceList> FenceList::take(Decoder& in, std::uint32_t end) {
  FenceList list{Arc()};
  list.scale_ = {in.varint(), in.varint32(32)};
  const std::string_view bytes = in.bytes(in.varint32() * sizeof(RunFence));
  if (bytes.empty()) {
    return std::nullopt;
  }
  auto& fences = list.fences_;
  fences.resize(bytes.size() / sizeof(RunFence) + 1);
  bytes.copy(reinterpret_cast<char*>(fences.data()), bytes.size());
  fences.back() = {fences[list.blocks() - 1].prefix, end};
  for (std::size_t block = 0; block < list.blocks(); ++block) {
    if (fences[block].offset >= fences[block + 1].offset ||
        (block > 0 && fences[block - 1].prefix >= fences[block].prefix)) {
      return std::nullopt;
    }
  }
  const bool is_sound = fences.front().offset == FileHeader::bytes &&
                        list.scale_.position(fences.back().prefix) >= list.scale_.base;
  return is_sound ? std::optional(std::move(list)) : std::nullopt;
}

Fences::Fences(const FenceList& list) : scale_(list.scale_), blocks_(list.blocks()) {
  FAWN_CHECK(blocks_ > 0);
  anchors_.resize(blocks_ / group + 2);
  for (std::size_t i = 0; i + 1 < anchors_.size(); ++i) {
    anchors_[i] = list.fences_[i * group];
  }
  // The last group is short, so its line is drawn on past its end.
  for (const Field field : {&RunFence::prefix, &RunFence::offset}) {
    const std::uint64_t from = anchors_[blocks_ / group].*field;
    const std::uint64_t rise = list.fences_.back().*field - from;
    anchors_.back().*field = static_cast<std::uint32_t>(std::min<std::uint64_t>(
        from + rise * group / std::max<std::size_t>(blocks_ % group, 1), UINT32_MAX));
  }
  prefixes_ = measure(list, &RunFence::prefix, 0);
  offsets_ = measure(list, &RunFence::offset, prefixes_.bits);
  misses_.resize(bit_of(blocks_, offsets_) / 8 + sizeof(std::uint64_t));
  pack(list, &RunFence::prefix, prefixes_);
  pack(list, &RunFence::offset, offsets_);
}

Fences::Column Fences::measure(const FenceList& list, Field field, unsigned first_bit) const {
  std::int32_t least = 0;
  std::int32_t most = 0;
  for (std::size_t block = 0; block <= blocks_; ++block) {
    const auto miss = static_cast<std::int32_t>(list.fences_[block].*field - on_line(block, field));
    least = std::min(least, miss);
    most = std::max(most, miss);
  }
  const auto span = static_cast<std::uint32_t>(std::int64_t{most} - least);
  return {static_cast<std::uint32_t>(least), first_bit,
          static_cast<unsigned>(std::bit_width(span))};
}

void Fences::pack(const FenceList& list, Field field, const Column& column) {
  for (std::size_t block = 0; block <= blocks_; ++block) {
    const std::uint32_t miss = list.fences_[block].*field - on_line(block, field) - column.least;
    const std::size_t bit = bit_of(block, column);
    char* const word = &misses_[bit / 8];
    put_fixed(word, load<std::uint64_t>(word) | std::uint64_t{miss} << bit % 8);
  }
}

/// Positions are hashes, so a guess lands near, and spares most of a search's cache misses.
std::size_t Fences::block_of(Position position) const {
  const std::uint32_t wanted = scale_.prefix(position);
  const auto last_no_later = [wanted](std::size_t low, std::size_t high, std::size_t guess,
                                      auto prefix_at) {
    constexpr std::size_t reach = 2;
    const std::size_t before = std::max(guess, low + reach) - reach;
    const std::size_t after = std::min(guess + reach, high);
    low = prefix_at(before) <= wanted ? before : low;
    high = prefix_at(after) <= wanted ? high : after;
    while (low < high) {
      const std::size_t middle = (low + high + 1) / 2;
      const bool is_no_later = prefix_at(middle) <= wanted;
      low = is_no_later ? middle : low;
      high = is_no_later ? high : middle - 1;
    }
    return low;
  };
  const auto share = [wanted](const RunFence& from, const RunFence& to, std::size_t count) {
    return std::uint64_t{wanted - std::min(wanted, from.prefix)} * count /
           (std::uint64_t{to.prefix - from.prefix} + 1);
  };
  const std::size_t last_anchor = (blocks_ - 1) / group;
  const std::size_t anchor = last_no_later(
      0, last_anchor,
      std::min(share(anchors_.front(), anchors_.back(), anchors_.size() - 1), last_anchor),
      [this](std::size_t at) { return anchors_[at].prefix; });
  const std::size_t first = anchor * group;
  const std::size_t last = std::min(first + group, blocks_) - 1;
  return last_no_later(
      first, last, std::min(first + share(anchors_[anchor], anchors_[anchor + 1], group), last),
      [this](std::size_t at) { return field_of(at, &RunFence::prefix, prefixes_); });
}

}  // namespace fawn::store
