#include "store/index/index.hpp"

#include <algorithm>

namespace fawn::store {
namespace {

constexpr std::uint64_t held_page_slots = 4096;

unsigned level_of(std::size_t page_count) {
  return static_cast<unsigned>(std::bit_width(page_count)) - 1;
}

unsigned address_bits_of(std::span<const Page::Slot> slots) {
  std::uint64_t addresses = 0;
  for (const Page::Slot& slot : slots) {
    addresses |= slot.address;
  }
  return static_cast<unsigned>(std::bit_width(addresses));
}

}  // namespace

Index::Index(std::uint64_t salt, unsigned page_slots) : salt_(salt), page_slots_(page_slots) {
  pages_.assign(0, hash_bits, 0, {});
}

void Index::insert(Position position, std::uint64_t address) {
  const Route route = route_of(position);
  // Pages widen over the last 6% before a power of two, or all would at the same moment.
  const std::uint64_t soon = address + (address >> 10) * (route.page % 64);
  const auto address_bits =
      static_cast<unsigned>(std::bit_width(soon >> Page::address_bits_max == 0 ? soon : address));
  pages_.insert(route.page, {route.suffix, address}, address_bits);
  const std::uint64_t slots_max = shape_is_held_ ? held_page_slots : page_slots_;
  // After the shape was held there are many splits to make up for, which are spread out too.
  if (++size_ > pages_.size() * slots_max && size_ % 8 == 0 && pages_.size() < pages_max) {
    split_page();
  }
}

bool Index::erase(Position position, std::uint64_t address) {
  const Route route = route_of(position);
  const bool erased = pages_.erase(route.page, {route.suffix, address});
  size_ -= erased ? 1 : 0;
  if (!shape_is_held_ && size_ < (pages_.size() - 1) * page_slots_ * 3 / 4 && size_ % 8 == 0) {
    join_pages();
  }
  return erased;
}

void Index::split_page() {
  const std::size_t low = pages_.size() - (std::size_t{1} << level_);
  const Page::Shape shape = pages_[low].shape();
  std::vector<Page::Slot> lower;
  pages_[low].append_slots(lower);
  std::vector<Page::Slot> upper(lower.size());
  std::size_t lower_size = 0;
  std::size_t upper_size = 0;
  // With no branch, which would be a coin toss.
  for (const Page::Slot slot : lower) {
    lower[lower_size] = upper[upper_size] = {slot.suffix >> 1, slot.address};
    lower_size += ~slot.suffix & 1;
    upper_size += slot.suffix & 1;
  }
  pages_.assign(low, shape.suffix_bits - 1, shape.address_bits, {lower.data(), lower_size});
  pages_.assign(pages_.size(), shape.suffix_bits - 1, shape.address_bits,
                {upper.data(), upper_size});
  level_ = level_of(pages_.size());
}

void Index::join_pages() {
  const std::size_t high = pages_.size() - 1;
  level_ = level_of(high);
  const std::size_t low = high - (std::size_t{1} << level_);
  std::vector<Page::Slot> slots;
  pages_[low].append_slots(slots);
  pages_[high].append_slots(slots);
  for (std::size_t i = 0; i < slots.size(); ++i) {
    slots[i].suffix = slots[i].suffix << 1 | (i < pages_[low].size() ? 0 : 1);
  }
  pages_.pop_back();
  pages_.assign(low, pages_[low].shape().suffix_bits + 1, address_bits_of(slots), slots);
}

std::size_t Index::pack(std::size_t page) {
  pages_.pack(page);
  return page + Shelves::shelf_pages;
}

unsigned Index::suffix_bits_of(std::size_t page, std::size_t page_count) {
  const std::size_t round = std::bit_floor(page_count);
  const bool is_split = page < page_count - round || page >= round;
  return hash_bits - level_of(page_count) - (is_split ? 1 : 0);
}

void Index::restore(Shelves pages) {
  pages_ = std::move(pages);
  level_ = level_of(pages_.size());
  size_ = 0;
  for (std::size_t page = 0; page < pages_.size(); ++page) {
    size_ += pages_[page].size();
  }
}

}  // namespace fawn::store
