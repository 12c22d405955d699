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

/// Those of one of `stores` stores, which share the back-end's open files and its index size.
store::EngineOptions share_of_store(store::EngineOptions options, unsigned stores);

}  // namespace fawn::actors
