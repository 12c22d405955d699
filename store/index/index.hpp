#pragma once

#include "store/index/shelves.hpp"
#include "store/position.hpp"

namespace fawn::store {

/// A multimap from 40 bits of a position's hash to addresses in the log.
///
/// It is a linear hash table of packed pages. The bits that choose a page are not stored, so a slot
/// loses a bit of hash each time the table doubles, just as its address gains one: the size of a
/// slot stays the same at any scale, and growing needs nothing but the page that is split.
class Index {
public:
  static constexpr unsigned hash_bits = 40;
  static constexpr std::size_t pages_max = std::size_t{1}
                                           << (hash_bits - Page::bucket_bits - Page::fragment_bits);

  /// `page_slots` is the mean size of a page at which one is split.
  explicit Index(std::uint64_t salt = 0, unsigned page_slots = 384);

  void insert(Position position, std::uint64_t address);
  /// False if it is not there.
  bool erase(Position position, std::uint64_t address);

  /// Calls `visit(address)` for all that were inserted with this position, and seldom for another.
  template <class Visit>
  void find(Position position, Visit visit) const {
    const Route route = route_of(position);
    pages_[route.page].find(route.suffix, visit);
  }

  /// For a loop over `count` positions that has reached number `next`: fetches ahead of it.
  template <class PositionAt>
  void prefetch(std::size_t next, std::size_t count, PositionAt position_at,
                Page::Use use = Page::Use::find) const {
    // A prefetch that misses the TLB holds up what follows, so they overlap only side by side.
    constexpr std::size_t group = 16;
    if (next % group != 0) {
      return;
    }
    for (std::size_t i = next == 0 ? 0 : next + group; i < next + 2 * group && i < count; ++i) {
      pages_[route_of(position_at(i)).page].prefetch_header();
    }
    for (std::size_t i = next; i < next + group && i < count; ++i) {
      const Route route = route_of(position_at(i));
      pages_[route.page].prefetch_bucket(route.suffix, use);
    }
  }

  std::uint64_t size() const { return size_; }
  std::uint64_t bytes() const { return pages_.bytes(); }

  std::size_t page_count() const { return pages_.size(); }
  const Page& page(std::size_t number) const { return pages_[number]; }
  void encode_page(std::size_t number, std::string& out) { pages_.encode(number, out); }
  /// Gives back the room for growth in some pages from this one on, and yields the next.
  std::size_t pack(std::size_t page);
  /// While held, pages are neither split nor joined, unless they grow far too large.
  void hold_shape(bool held) { shape_is_held_ = held; }

  static unsigned suffix_bits_of(std::size_t page, std::size_t page_count);
  /// Takes the place of the present pages.
  void restore(Shelves pages);

private:
  struct Route {
    std::size_t page;
    Page::Suffix suffix;
  };

  Route route_of(Position position) const {
    // A store may own any scattered parts of the ring, so positions are mixed once more.
    std::uint64_t hash = (position ^ salt_) * 0x9e3779b97f4a7c15;
    hash = ((hash ^ hash >> 32) * 0xd6e8feb86659fd93) >> (64 - hash_bits);
    const std::size_t round = std::size_t{1} << level_;
    const unsigned depth = level_ + ((hash & (round - 1)) < pages_.size() - round ? 1 : 0);
    return {hash & ((std::size_t{1} << depth) - 1), hash >> depth};
  }
  void split_page();
  void join_pages();

  std::uint64_t salt_;
  std::uint64_t page_slots_;
  Shelves pages_;
  unsigned level_ = 0;  ///< Log2 of the number of pages, rounded down.
  std::uint64_t size_ = 0;
  bool shape_is_held_ = false;
};

}  // namespace fawn::store
