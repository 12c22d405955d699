#include "actors/backend/receipts.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

constexpr std::size_t origins_kept = 256;

}  // namespace

Receipts::Verdict Receipts::judge(const Identity& identity) const {
  if (const auto origin = origins_.find(identity.origin); origin != origins_.end()) {
    if (origin->second.outcomes.contains(identity.number)) {
      return Verdict::duplicate;
    }
    if (identity.number < origin->second.settled) {
      return Verdict::abandoned;
    }
  }
  return identity.birth < horizon_ ? Verdict::forgotten : Verdict::fresh;
}

const Outcome& Receipts::outcome_of(const Identity& identity) const {
  return origins_.at(identity.origin).outcomes.at(identity.number);
}

Receipts::Origin& Receipts::note(const Identity& identity) {
  Origin& origin = origins_[identity.origin];
  origin.latest_birth = std::max(origin.latest_birth, identity.birth);
  if (identity.settled > origin.settled) {
    origin.settled = identity.settled;
    origin.outcomes.erase(origin.outcomes.begin(), origin.outcomes.lower_bound(origin.settled));
  }
  return origin;
}

void Receipts::record(const Identity& identity, Outcome outcome) {
  Origin& origin = note(identity);
  if (identity.number >= origin.settled) {
    origin.outcomes.emplace_hint(origin.outcomes.end(), identity.number, std::move(outcome));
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
