#pragma once

#include "actors/ring/commands.hpp"

namespace fawn::actors {

/// More than a surviving manager can be behind.
inline constexpr std::uint64_t recovery_epoch_leap = 1 << 16;

/// Why the managers would refuse a command, if they would.
Result<> check(const ClusterMap& map, const Command& command);
Result<> check(const Settings& settings);

/// Applies the commands that pass check(), then moves every chain one step towards what the ring
/// wants. The epoch rises if anything changed. Pure: a copy of the map gives a dry run, in which
/// Range::wanted shows where data will end up. Returns one result a command.
std::vector<Result<>> decide(ClusterMap& map, const std::vector<Command>& commands,
                             std::int64_t time_ms);

}  // namespace fawn::actors
