#include "store/index/shelves.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::store {
namespace {

/// Most of it stays empty, at 0.3 bytes a key, and a shelf is laid out once in 800 inserts.
constexpr unsigned growth_slots = 24;
/// Enough for a few overwrites at a time, which add a slot before they take one away.
constexpr unsigned packed_slots = 3;
/// What a shelf of the largest usual pages fits in. It costs nothing until it is touched.
constexpr std::size_t shelf_region_bytes = 512 << 10;

struct Piece {
  std::span<const char> from;
  char* to;
};

/// The pieces keep their order, so none lands on one that has yet to move.
void slide(std::span<const Piece> pieces) {
  for (const Piece& piece : pieces) {
    if (piece.to < piece.from.data()) {
      std::memmove(piece.to, piece.from.data(), piece.from.size());
    }
  }
  for (auto piece = pieces.rbegin(); piece != pieces.rend(); ++piece) {
    if (piece->to > piece->from.data()) {
      std::memmove(piece->to, piece->from.data(), piece->from.size());
    }
  }
}

char* bytes_of(Page* page) {
  return reinterpret_cast<char*>(page);
}

Page::Shape with_capacity(Page::Shape shape, std::size_t slots) {
  shape.capacity = static_cast<unsigned>(std::min<std::size_t>(slots, Page::slots_max));
  return shape;
}

}  // namespace

void Shelves::Shelf::count(std::size_t added, std::size_t removed) {
  slots = slots + added - removed;
  slots_peak = std::max(slots_peak, slots);
}

std::size_t Shelves::Shelf::room_of(std::size_t at) const {
  const char* const end = at + 1 < page_count ? bytes_of(pages[at + 1]) : memory.data() + bytes;
  return static_cast<std::size_t>(end - bytes_of(pages[at]));
}

void Shelves::insert(std::size_t number, Page::Slot slot, unsigned address_bits) {
  Shelf& shelf = shelf_of(number);
  if (const Page::Shape shape = page(number).shape(); address_bits > shape.address_bits) {
    std::vector<Page::Slot> slots{slot};
    page(number).append_slots(slots);
    return assign(number, shape.suffix_bits, address_bits, slots);
  }
  if (page(number).is_full()) {
    FAWN_CHECK(page(number).size() < Page::slots_max);
    lay_out(shelf, growth_slots, {});
  }
  page(number).insert(slot);
  shelf.count(1, 0);
}

bool Shelves::erase(std::size_t number, Page::Slot slot) {
  if (!page(number).erase(slot)) {
    return false;
  }
  shelf_of(number).count(0, 1);
  tighten_if_slack(shelf_of(number));
  return true;
}

void Shelves::assign(std::size_t number, unsigned suffix_bits, unsigned address_bits,
                     std::span<const Page::Slot> slots) {
  FAWN_CHECK(slots.size() <= Page::slots_max && address_bits <= Page::address_bits_max);
  const Page::Shape exact{static_cast<unsigned>(slots.size()), suffix_bits, address_bits};
  Page::Shape shape = with_capacity(exact, slots.size() + growth_slots);
  if (number == size_) {
    add(exact, growth_slots);
  }
  Shelf& shelf = shelf_of(number);
  const std::size_t at = number % shelf_pages;
  shelf.count(slots.size(), page(number).size());
  if (shelf.room_of(at) < exact.bytes()) {
    lay_out(shelf, growth_slots, {at, shape.bytes()});
  }
  while (shape.bytes() > shelf.room_of(at)) {
    --shape.capacity;
  }
  (new (shelf.pages[at]) Page(shape))->fill(slots);
  tighten_if_slack(shelf);
}

void Shelves::pop_back() {
  Shelf& shelf = *shelves_.back();
  shelf.count(0, page(--size_).size());
  resize(shelf, shelf.bytes - shelf.room_of(shelf.page_count - 1));
  if (--shelf.page_count == 0) {
    shelves_.pop_back();
  }
}

void Shelves::pack(std::size_t number) {
  lay_out(shelf_of(number), packed_slots, {});
}

Page& Shelves::add(Page::Shape exact, unsigned spare_slots) {
  const Page::Shape shape = with_capacity(exact, exact.capacity + spare_slots);
  if (size_++ % shelf_pages == 0) {
    shelves_.push_back(std::make_unique<Shelf>());
  }
  Shelf& shelf = *shelves_.back();
  const std::size_t offset = shelf.bytes;
  resize(shelf, offset + shape.bytes());
  return *(shelf.pages[shelf.page_count++] = new (shelf.memory.data() + offset) Page(shape));
}

/// Keeps the contents, though they may move.
void Shelves::resize(Shelf& shelf, std::size_t bytes) {
  const std::size_t needed = bytes + Page::overreach_bytes;
  if (needed > shelf.memory.capacity()) {
    const std::size_t rounded = std::bit_ceil(needed);
    const bool is_small = shelves_.size() == 1 && rounded <= Region::heap_bytes_max;
    Region larger(is_small ? rounded : std::max(rounded, shelf_region_bytes));
    std::copy_n(shelf.memory.data(), shelf.bytes, larger.data());
    for (Page*& page : std::span(shelf.pages).first(shelf.page_count)) {
      page = reinterpret_cast<Page*>(larger.data() + (bytes_of(page) - shelf.memory.data()));
    }
    shelf.memory = std::move(larger);
  }
  shelf.memory.use(needed);
  shelf.memory.shrink(needed);
  page_bytes_ = page_bytes_ + bytes - shelf.bytes;
  shelf.bytes = bytes;
}

void Shelves::lay_out(Shelf& shelf, unsigned spare_slots, Vacancy vacancy) {
  std::array<Page::Shape, shelf_pages> shapes;
  std::array<std::size_t, shelf_pages + 1> offsets{};
  for (std::size_t at = 0; at < shelf.page_count; ++at) {
    shapes[at] = with_capacity(shelf.pages[at]->shape(), shelf.pages[at]->size() + spare_slots);
    offsets[at + 1] = offsets[at] + (at == vacancy.at ? vacancy.bytes : shapes[at].bytes());
  }
  resize(shelf, std::max(shelf.bytes, offsets[shelf.page_count]));
  std::vector<Piece> pieces;
  pieces.reserve(2 * shelf.page_count);
  for (std::size_t at = 0; at < shelf.page_count; ++at) {
    char* const to = shelf.memory.data() + offsets[at];
    if (at != vacancy.at) {
      pieces.push_back({shelf.pages[at]->front_bytes(), to});
      pieces.push_back({shelf.pages[at]->back_bytes(), to + sizeof(Page) + shapes[at].capacity});
    }
    shelf.pages[at] = reinterpret_cast<Page*>(to);
  }
  slide(pieces);
  for (std::size_t at = 0; at < shelf.page_count; ++at) {
    shelf.pages[at]->set_capacity(shapes[at].capacity);
  }
  resize(shelf, offsets[shelf.page_count]);
  shelf.slots_peak = shelf.slots;
}

void Shelves::tighten_if_slack(Shelf& shelf) {
  if (shelf.slots_peak - shelf.slots > shelf.slots_peak / 16 + 2 * growth_slots) {
    lay_out(shelf, growth_slots / 2, {});
  }
}

}  // namespace fawn::store
