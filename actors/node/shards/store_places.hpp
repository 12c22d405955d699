#pragma once

#include "actors/ring/striping.hpp"
#include "store/io/disk.hpp"
#include "store/job.hpp"

/// Checks that a back-end's stores are where its layout says. A store that is taken for another
/// would drop all its records, as lying outside its cells.
namespace fawn::actors {

/// The layout that these entries of a data directory show.
Result<StoreLayout> layout_among(const std::vector<store::DirectoryEntry>& entries,
                                 const std::string& data);

/// Fails if the label of a store names another place. Each store that has no label gets one, if
/// the disk allows.
store::Job<> check_labels(store::Disk& disk, std::string data, StoreLayout layout);

}  // namespace fawn::actors
