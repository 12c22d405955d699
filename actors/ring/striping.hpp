#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "actors/ring/cluster_map.hpp"

/// How a back-end deals the ring out to its stores: see docs/shards.md.
namespace fawn::actors {

inline constexpr unsigned shards_max = 64;

/// One store's part of what a back-end has in all. It is 0 only if that is.
constexpr std::uint64_t part_for_store(std::uint64_t total, unsigned stores) {
  return (total + stores - 1) / stores;
}
inline constexpr unsigned cells_max = 16384;

/// Which of `cells` equal parts of the ring holds `position`.
inline unsigned cell_of(Position position, unsigned cells) {
  return static_cast<unsigned>((__uint128_t{position} * cells) >> 64);
}
Arc cell_arc(unsigned cell, unsigned cells);

/// The ring in equal cells, which go to the stores in turn.
struct Striping {
  unsigned stores = 1;
  /// The cells of each store. With 0, the one store is the data directory itself.
  unsigned rounds = 0;

  bool is_root() const { return rounds == 0; }
  unsigned cells() const { return stores == 1 ? 1 : stores * rounds; }
  unsigned store_of(Position position) const { return cell_of(position, cells()) % stores; }
  Arc cell_at(Position position) const { return cell_arc(cell_of(position, cells()), cells()); }
  std::string name() const;
  /// The one above its stores, and that of one store. `data` is the node's data directory.
  std::string directory(const std::string& data) const;
  std::string directory(const std::string& data, unsigned store) const;
  bool operator==(const Striping&) const = default;
};

/// Enough that each stretch of the ring which a back-end holds spans about all its stores.
unsigned rounds_for(unsigned backends, const Settings& settings);

/// Where a back-end's records are. Each position belongs to one store, and whatever another store
/// has there is left over. The layout is the name of an empty file in the data directory.
struct StoreLayout {
  static constexpr std::string_view file_prefix = "layout-";
  static constexpr std::string_view directory_prefix = "shards-";

  Striping main;
  /// Has the positions below `boundary`. If there are none, its stores are to be removed.
  std::optional<Striping> other;
  Position boundary = 0;

  static std::optional<StoreLayout> parse(std::string_view file_name);
  /// Empty for a root store with nothing beside it, which needs no file.
  std::string file_name() const;

  // Stores are numbered through `main` and then `other`.
  unsigned stores() const { return main.stores + (boundary != 0 ? other->stores : 0); }
  unsigned store_of(Position position) const {
    return position < boundary ? main.stores + other->store_of(position) : main.store_of(position);
  }
  unsigned shard_of(unsigned store, unsigned shards) const {
    return (store < main.stores ? store : store - main.stores) % shards;
  }
  std::string directory(const std::string& data, unsigned store) const;

  /// The longest arc around `position` that lies in one store.
  Arc piece_at(Position position) const;
  /// The parts of `arcs` that lie in one store. Both lists are in order.
  std::vector<Arc> within(const std::vector<Arc>& arcs, unsigned store) const;
  /// The stamps of the whole back-end, from those of each store.
  store::Stamps join(const std::vector<store::Stamps>& stamps) const;
  /// No range may cross the edge of a cell, for each of these counts of cells.
  std::vector<unsigned> cuts() const;

  bool operator==(const StoreLayout&) const = default;
};

}  // namespace fawn::actors
