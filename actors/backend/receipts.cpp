#include "actors/backend/receipts.hpp"

#include <algorithm>

#include "actors/item/options.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t origins_kept = 256;
/// What an outcome takes beside its value.
constexpr std::size_t outcome_bytes = 128;
constexpr std::string_view value_dropped_cause =
    "the first answer was lost, and the value that it held is gone";

std::size_t cost_of(const Outcome& outcome) {
  return outcome_bytes + outcome.value.size();
}

bool can_drop_value(const Outcome& outcome) {
  return outcome.status != Outcome::Status::failed &&
         outcome.value.size() > value_dropped_cause.size();
}

Outcome without_value(const Outcome& outcome) {
  return {Outcome::Status::unknown,
          std::string(value_dropped_cause),
          outcome.flags,
          outcome.cas,
          outcome.expires_ms,
          outcome.marks};
}

}  // namespace

std::size_t Receipts::Origin::place_for(std::uint64_t number) const {
  if (outcomes.empty() || outcomes.back().first < number) {
    return outcomes.size();
  }
  const auto is_earlier = [number](const auto& outcome) { return outcome.first < number; };
  return std::partition_point(outcomes.begin(), outcomes.end(), is_earlier) - outcomes.begin();
}

const Outcome* Receipts::Origin::find(std::uint64_t number) const {
  const std::size_t place = place_for(number);
  return place < outcomes.size() && outcomes[place].first == number ? &outcomes[place].second
                                                                    : nullptr;
}

Receipts::Verdict Receipts::judge(const Identity& identity) const {
  if (const auto origin = origins_.find(identity.origin); origin != origins_.end()) {
    if (origin->second.find(identity.number) != nullptr) {
      return Verdict::duplicate;
    }
    if (identity.number < origin->second.settled) {
      return Verdict::abandoned;
    }
  }
  return identity.birth < horizon_ ? Verdict::forgotten : Verdict::fresh;
}

const Outcome& Receipts::outcome_of(const Identity& identity) const {
  const Outcome* outcome = origins_.at(identity.origin).find(identity.number);
  FAWN_CHECK(outcome != nullptr);
  return *outcome;
}

Receipts::Origin& Receipts::note(const Identity& identity) {
  Origin& origin = origins_[identity.origin];
  origin.latest_birth = std::max(origin.latest_birth, identity.birth);
  if (identity.settled > origin.settled) {
    settle(origin, identity.settled);
  }
  return origin;
}

void Receipts::settle(Origin& origin, std::uint64_t number) {
  FAWN_CHECK(number >= origin.settled);
  origin.settled = number;
  auto& outcomes = origin.outcomes;
  while (!outcomes.empty() && outcomes.front().first < number) {
    bytes_ -= cost_of(outcomes.front().second);
    outcomes.pop_front();
  }
}

void Receipts::record(const Identity& identity, const Outcome& outcome) {
  Origin& origin = note(identity);
  if (identity.number < origin.settled || origin.find(identity.number) != nullptr) {
    return;
  }
  // Only the value that a write has replaced cannot be read again.
  const bool replaced = (outcome.marks & mark::found) != 0;
  const std::size_t longest = replaced ? limits_->receipts_bytes / 2 : limits_->receipt_value_bytes;
  const auto place = origin.outcomes.emplace(
      origin.outcomes.begin() + origin.place_for(identity.number), identity.number,
      outcome.value.size() > longest && can_drop_value(outcome) ? without_value(outcome) : outcome);
  bytes_ += cost_of(place->second);
  if (bytes_ > limits_->receipts_bytes) {
    make_room();
    observer_->on_queue("receipts", bytes_, limits_->receipts_bytes);
  }
}

/// Frees a quarter of the limit, so that the walk is seldom made.
void Receipts::make_room() {
  const std::size_t target_bytes = limits_->receipts_bytes / 4 * 3;
  for (auto& [id, origin] : origins_) {
    for (auto& [number, outcome] : origin.outcomes) {
      if (bytes_ > target_bytes && can_drop_value(outcome)) {
        bytes_ -= outcome.value.size() - value_dropped_cause.size();
        Outcome shorter = without_value(outcome);
        std::swap(outcome, shorter);  // Assigning might keep the long buffer.
      }
    }
  }
  while (bytes_ > target_bytes) {
    Origin& largest = std::ranges::max_element(origins_, {}, [](const auto& origin) {
                        return origin.second.outcomes.size();
                      })->second;
    FAWN_CHECK(!largest.outcomes.empty());
    const auto last = std::next(largest.outcomes.begin(), largest.outcomes.size() / 8);
    settle(largest, last->first + 1);
  }
}

void Receipts::prune(Epoch now) {
  while (origins_.size() > origins_kept) {
    const auto quietest = std::ranges::min_element(
        origins_, {}, [](const auto& origin) { return origin.second.latest_birth; });
    if (quietest->second.latest_birth >= now) {
      return;
    }
    raise_horizon(next(quietest->second.latest_birth));
    settle(quietest->second, UINT64_MAX);
    origins_.erase(quietest);
  }
}

void Receipts::merge(const Receipts& other) {
  raise_horizon(other.horizon_);
  for (const auto& [id, origin] : other.origins_) {
    note({id, 0, origin.settled, origin.latest_birth});
    for (const auto& [number, outcome] : origin.outcomes) {
      record({id, number}, outcome);
    }
  }
}

void Receipts::merge(schema::Inheritance::Reader inheritance) {
  raise_horizon(Epoch{inheritance.getHorizon()});
  for (const auto origin : inheritance.getOrigins()) {
    note(decode(origin));
  }
  for (const auto receipt : inheritance.getReceipts()) {
    record(decode(receipt.getIdentity()), decode(receipt).outcome);
  }
}

void Receipts::encode(schema::Inheritance::Builder out) const {
  std::size_t count = 0;
  for (const auto& [id, origin] : origins_) {
    count += origin.outcomes.size();
  }
  out.setHorizon(raw(horizon_));
  auto origins = out.initOrigins(origins_.size());
  auto receipts = out.initReceipts(count);
  capnp::uint origin_index = 0;
  capnp::uint receipt_index = 0;
  for (const auto& [id, origin] : origins_) {
    actors::encode(Identity{id, 0, origin.settled, origin.latest_birth}, origins[origin_index++]);
    for (const auto& [number, outcome] : origin.outcomes) {
      auto receipt = receipts[receipt_index++];
      actors::encode(outcome, receipt);
      actors::encode(Identity{id, number}, receipt.initIdentity());
    }
  }
}

}  // namespace fawn::actors
