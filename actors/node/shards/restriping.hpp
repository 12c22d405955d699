#pragma once

#include "actors/context.hpp"
#include "store/job.hpp"

namespace fawn::actors {

/// The stores that a back-end would have, if it were free to choose.
struct StoreWishes {
  unsigned stores_max = 0;  ///< With 0, it keeps what it has.
  unsigned rounds = 1;      ///< As in Striping.
};

/// Before the stores are opened: finds their layout in `options.directory`, or chooses one if
/// `options.create`. If that is not as wished, it first moves the records to new stores, a piece of
/// the ring at a time. A move that fails leaves a layout that works. The layout is durable.
store::Job<StoreLayout> lay_out_stores(const NodeContext& node, store::EngineOptions options,
                                       StoreWishes wishes);

/// The layout that these entries of a data directory show.
Result<StoreLayout> layout_among(const std::vector<store::DirectoryEntry>& entries,
                                 const std::string& directory);

}  // namespace fawn::actors
