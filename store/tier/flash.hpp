#pragma once

#include "store/engine/catalogue.hpp"
#include "store/engine/settler.hpp"
#include "store/merge/ordered.hpp"

namespace fawn::store {

/// The log engine, and those of its parts that the tiers work with.
struct Flash {
  Engine& engine;
  Core& core;
  Appender& log;
  Gatherer& gatherer;
  Settler& settler;
  Space& space;
  Ordered& ordered;
  Catalogue& catalogue;

  bool is_writable() const {
    return !core.options.read_only && !core.condition.failure() && !core.condition.is_closing();
  }
};

}  // namespace fawn::store
