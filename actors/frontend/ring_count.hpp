#pragma once

#include <functional>
#include <vector>

#include "actors/item/scan.hpp"
#include "store/io/disk.hpp"

namespace fawn::actors {

/// Yields the keys from a position to the end of its range, and where the next range begins.
using RangeCounter = std::function<void(store::Position, store::Callback<ScanPage>)>;

/// Counts the keys from `first` to the end of the ring. `starts` are where ranges are thought to
/// begin, so that several can be asked at once. One that is wrong or missing costs only time: each
/// position is counted once, however the ranges split and merge meanwhile.
void count_ring(store::Position first, const std::vector<store::Position>& starts,
                RangeCounter count_range, store::Callback<ScanPage> done);

}  // namespace fawn::actors
