#pragma once

#include <memory>

#include "store/index/page.hpp"
#include "store/log/region.hpp"

namespace fawn::store {

/// An index's pages, by number. They lie end to end, 64 to a *shelf*, each with room for a few more
/// slots. When one is full, or the shelf has become slack, its pages slide along to share the room
/// out afresh. So there are no holes, and what the index does not need goes back to the system.
class Shelves {
public:
  static constexpr std::size_t shelf_pages = 64;

  std::size_t size() const { return size_; }
  std::uint64_t bytes() const { return page_bytes_ + shelves_.size() * sizeof(Shelf); }
  /// Valid until the next change.
  const Page& operator[](std::size_t number) const { return page(number); }

  /// Widens the page's addresses to `address_bits` if they are narrower.
  void insert(std::size_t number, Page::Slot slot, unsigned address_bits);
  /// False if it is not there.
  bool erase(std::size_t number, Page::Slot slot);
  /// Replaces a page, or adds one if `number` is size().
  void assign(std::size_t number, unsigned suffix_bits, unsigned address_bits,
              std::span<const Page::Slot> slots);
  void pop_back();
  /// Takes the spare room from the shelf that holds this page.
  void pack(std::size_t number);

  void encode(std::size_t number, std::string& out) { page(number).encode(out); }
  /// Adds a page with those of the image's slots for which `is_kept(address)` is true.
  template <class IsKept>
  void push_back(const Page::Image& image, IsKept is_kept) {
    Page& added = add(image.shape, loaded_slots);
    added.fill(image);
    added.keep_if(is_kept);
    shelves_.back()->count(added.size(), 0);
  }

private:
  /// Spare room in a loaded page. With none, the first writes would lay every shelf out at once.
  static constexpr unsigned loaded_slots = 8;

  struct Shelf {
    std::array<Page*, shelf_pages> pages{};
    Region memory;
    std::size_t page_count = 0;
    std::size_t bytes = 0;
    std::size_t slots = 0;
    std::size_t slots_peak = 0;  ///< Since it was last laid out.

    void count(std::size_t added, std::size_t removed);
    /// Up to the next page.
    std::size_t room_of(std::size_t at) const;
  };
  /// A page that is about to be made afresh, in this many bytes.
  struct Vacancy {
    std::size_t at = shelf_pages;
    std::size_t bytes = 0;
  };

  Shelf& shelf_of(std::size_t number) const { return *shelves_[number / shelf_pages]; }
  Page& page(std::size_t number) const { return *shelf_of(number).pages[number % shelf_pages]; }
  Page& add(Page::Shape exact, unsigned spare_slots);
  void resize(Shelf& shelf, std::size_t bytes);
  void lay_out(Shelf& shelf, unsigned spare_slots, Vacancy vacancy);
  void tighten_if_slack(Shelf& shelf);

  std::vector<std::unique_ptr<Shelf>> shelves_;
  std::size_t size_ = 0;
  std::uint64_t page_bytes_ = 0;
};

}  // namespace fawn::store
