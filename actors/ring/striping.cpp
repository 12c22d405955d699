#include "actors/ring/striping.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <charconv>

namespace fawn::actors {
namespace {

constexpr std::string_view root_name = "root";

bool take_text(std::string_view& text, std::string_view wanted) {
  const bool is_there = text.starts_with(wanted);
  text.remove_prefix(is_there ? wanted.size() : 0);
  return is_there;
}

template <class Number>
bool take_number(std::string_view& text, Number& number, int base = 10) {
  const auto parsed = std::from_chars(text.data(), text.data() + text.size(), number, base);
  text.remove_prefix(parsed.ptr - text.data());
  return parsed.ec == std::errc{};
}

bool take_striping(std::string_view& text, Striping& striping) {
  return take_text(text, root_name) ||
         (take_number(text, striping.stores) && take_text(text, "x") &&
          take_number(text, striping.rounds) && striping.stores != 0 &&
          striping.stores <= shards_max && striping.rounds != 0 &&
          striping.rounds <= cells_max / striping.stores);
}

}  // namespace

Arc cell_arc(unsigned cell, unsigned cells) {
  const auto start = [cells](unsigned index) {
    return static_cast<Position>(((__uint128_t{index} << 64) + cells - 1) / cells);
  };
  return {start(cell), start(cell + 1) - 1};
}

std::string Striping::name() const {
  return is_root() ? std::string(root_name) : fmt::format("{}x{}", stores, rounds);
}

std::string Striping::directory(const std::string& data) const {
  return is_root() ? data : fmt::format("{}/{}{}", data, StoreLayout::directory_prefix, name());
}

std::string Striping::directory(const std::string& data, unsigned store) const {
  return is_root() ? data : fmt::format("{}/{}", directory(data), store);
}

unsigned rounds_for(unsigned backends, const Settings& settings) {
  return backends <= settings.replicas
             ? 1
             : std::bit_floor(settings.vids * backends / settings.replicas);
}

std::optional<StoreLayout> StoreLayout::parse(std::string_view file_name) {
  StoreLayout layout;
  std::string_view rest = file_name;
  const bool is_read =
      take_text(rest, file_prefix) && take_striping(rest, layout.main) &&
      (rest.empty() || (take_text(rest, "-with-") && take_striping(rest, layout.other.emplace()) &&
                        take_text(rest, "-below-") && take_number(rest, layout.boundary, 16)));
  const bool is_sound = is_read && layout.file_name() == file_name && layout.other != layout.main;
  return is_sound ? std::optional(layout) : std::nullopt;
}

std::string StoreLayout::file_name() const {
  if (other) {
    return fmt::format("{}{}-with-{}-below-{:016x}", file_prefix, main.name(), other->name(),
                       boundary);
  }
  return main.is_root() ? "" : fmt::format("{}{}", file_prefix, main.name());
}

std::string StoreLayout::directory(const std::string& data, unsigned store) const {
  return store < main.stores ? main.directory(data, store)
                             : other->directory(data, store - main.stores);
}

Arc StoreLayout::piece_at(Position position) const {
  if (position < boundary) {
    const Arc cell = other->cell_at(position);
    return {cell.first, std::min(cell.last, boundary - 1)};
  }
  const Arc cell = main.cell_at(position);
  return {std::max(cell.first, boundary), cell.last};
}

std::vector<Arc> StoreLayout::within(const std::vector<Arc>& arcs, unsigned store) const {
  std::vector<Arc> parts;
  for (const Arc& arc : arcs) {
    for (Arc part{arc.first};; part.first = part.last + 1) {
      part.last = std::min(piece_at(part.first).last, arc.last);
      if (store_of(part.first) == store) {
        parts.push_back(part);
      }
      if (part.last == arc.last) {
        break;
      }
    }
  }
  return parts;
}

store::Stamps StoreLayout::join(const std::vector<store::Stamps>& stamps) const {
  store::Stamps joined;
  for (Arc piece = piece_at(0);; piece = piece_at(piece.last + 1)) {
    for (const store::Stamp& stamp : stamps_within(stamps.at(store_of(piece.first)), piece)) {
      store::Stamp longer = stamp;
      longer.arc = joined.empty() ? stamp.arc : joined.back().arc;
      if (stamp.arc.first == piece.first && !joined.empty() && joined.back() == longer &&
          longer.arc.last + 1 == piece.first) {
        joined.back().arc.last = stamp.arc.last;
      } else {
        joined.push_back(stamp);
      }
    }
    if (piece.last == store::position_max) {
      return joined;
    }
  }
}

std::vector<unsigned> StoreLayout::cuts() const {
  std::vector<unsigned> counts{main.cells(), boundary != 0 ? other->cells() : 1};
  std::erase(counts, 1);
  return counts;
}

}  // namespace fawn::actors
