#include "store/index/index.hpp"

namespace fawn::store {
namespace {

constexpr std::uint64_t held_page_slots = 4096;

unsigned level_of(std::size_t page_count) {
  return static_cast<unsigned>(std::bit_width(page_count)) - 1;
}

}  // namespace

Index::Index(std::uint64_t salt, unsigned page_slots) : salt_(salt), page_slots_(page_slots) {
  replace(pages_.emplace_back(), Page::build(hash_bits, {}));
}

void Index::insert(Position position, std::uint64_t address) {
  const Route route = route_of(position);
  Page::Ptr& page = pages_[route.page];
  page_bytes_ -= page->allocated_bytes();
  Page::insert(page, {route.suffix, address});
  page_bytes_ += page->allocated_bytes();
  const std::uint64_t slots_max = shape_is_held_ ? held_page_slots : page_slots_;
  if (++size_ > pages_.size() * slots_max && pages_.size() < pages_max) {
    split_page();
  }
}

bool Index::erase(Position position, std::uint64_t address) {
  const Route route = route_of(position);
  Page::Ptr& page = pages_[route.page];
  page_bytes_ -= page->allocated_bytes();
  const bool erased = Page::erase(page, {route.suffix, address});
  page_bytes_ += page->allocated_bytes();
  size_ -= erased ? 1 : 0;
  if (!shape_is_held_ && size_ < (pages_.size() - 1) * page_slots_ * 3 / 4) {
    join_pages();
  }
  return erased;
}

void Index::split_page() {
  Page::Ptr& low = pages_[pages_.size() - (std::size_t{1} << level_)];
  std::vector<Page::Slot> slots;
  low->append_slots(slots);
  std::array<std::vector<Page::Slot>, 2> halves;
  halves[0].reserve(slots.size());
  halves[1].reserve(slots.size());
  for (const Page::Slot& slot : slots) {
    halves[slot.suffix & 1].push_back({slot.suffix >> 1, slot.address});
  }
  const unsigned suffix_bits = low->suffix_bits() - 1;
  replace(low, nullptr);
  replace(low, Page::build(suffix_bits, halves[0]));
  replace(pages_.emplace_back(), Page::build(suffix_bits, halves[1]));
  level_ = level_of(pages_.size());
}

void Index::join_pages() {
  level_ = level_of(pages_.size() - 1);
  Page::Ptr& low = pages_[pages_.size() - 1 - (std::size_t{1} << level_)];
  std::vector<Page::Slot> slots;
  low->append_slots(slots);
  pages_.back()->append_slots(slots);
  for (std::size_t i = 0; i < slots.size(); ++i) {
    slots[i].suffix = slots[i].suffix << 1 | (i < low->size() ? 0 : 1);
  }
  replace(low, Page::build(low->suffix_bits() + 1, slots));
  replace(pages_.back(), nullptr);
  pages_.pop_back();
}

void Index::replace(Page::Ptr& page, Page::Ptr with) {
  page_bytes_ -= page ? page->allocated_bytes() : 0;
  page_bytes_ += with ? with->allocated_bytes() : 0;
  page = std::move(with);
}

unsigned Index::suffix_bits_of(std::size_t page, std::size_t page_count) {
  const std::size_t round = std::bit_floor(page_count);
  const bool is_split = page < page_count - round || page >= round;
  return hash_bits - level_of(page_count) - (is_split ? 1 : 0);
}

void Index::restore(std::deque<Page::Ptr> pages) {
  pages_ = std::move(pages);
  level_ = level_of(pages_.size());
  size_ = 0;
  page_bytes_ = 0;
  for (const Page::Ptr& page : pages_) {
    size_ += page->size();
    page_bytes_ += page->allocated_bytes();
  }
}

}  // namespace fawn::store
