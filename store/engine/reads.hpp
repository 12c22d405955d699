#pragma once

#include "store/engine/gather.hpp"

/// Engine::get and Engine::fetch.
namespace fawn::store {

void start_get(Core& core, Gatherer& gatherer, std::span<const Lookup> lookups,
               Engine::Answers done);
void start_fetch(Core& core, Gatherer& gatherer, std::span<const Entry> entries,
                 std::size_t bytes_limit, Engine::Answers done);

}  // namespace fawn::store
