#pragma once

#include "store/engine/gather.hpp"

/// Engine::get and Engine::fetch.
namespace fawn::store {

std::shared_ptr<Gather> plan_get(const Core& core, std::span<const Lookup> lookups,
                                 Engine::Answers done);
std::shared_ptr<Gather> plan_fetch(const Core& core, std::span<const Entry> entries,
                                   std::size_t bytes_limit, Engine::Answers done);

}  // namespace fawn::store
