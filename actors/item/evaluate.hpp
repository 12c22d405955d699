#pragma once

#include <optional>
#include <string_view>

#include "actors/item/operation.hpp"

namespace fawn::actors {

/// A key's stored state.
struct Item {
  std::string_view value;
  store::Attributes attributes;
};

/// What the head decided. Members apply the change and never see the operation.
struct Evaluation {
  enum class Change : std::uint8_t { none, put, erase };

  Outcome outcome;
  Change change = Change::none;
  std::string value;
  store::Attributes attributes;
};

struct EvaluationContext {
  std::int64_t now_ms = 0;
  store::Version version = 0;  ///< For the record, if one is written. Never used before.
  std::size_t value_bytes_max = 0;
};

/// False if evaluate() gives the same answer whatever the key holds, as for a plain set.
bool needs_current(const Operation& operation);

/// Whether any put that comes of it has the operation's value, and looks only at that value's size.
inline bool stores_verbatim(Operation::Kind kind) {
  using Kind = Operation::Kind;
  return kind == Kind::set || kind == Kind::add || kind == Kind::replace;
}

/// Decides an operation of any kind at the head. An item that has expired counts as absent and is
/// erased, so that a replica with a slower clock cannot bring it back.
Evaluation evaluate(Operation operation, const std::optional<Item>& current,
                    const EvaluationContext& context);

/// Whether a get that found an item must be decided by the head after all: it has expired, or
/// reading it hands out a right to recache.
bool needs_head(std::uint32_t options, const store::Attributes& attributes, std::int64_t now_ms);

/// Fills in all but the value of the answer to a get that found an item.
void describe(const store::Attributes& attributes, Outcome& outcome);

}  // namespace fawn::actors
