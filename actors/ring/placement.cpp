#include "actors/ring/placement.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <numeric>
#include <random>
#include <tuple>

namespace fawn::actors {
namespace {

constexpr double ring_positions = 0x1p64;
constexpr double tokens_max = 1024;
constexpr int founding_rounds = 200;
/// How often each of a newcomer's tokens is placed again, knowing where the others went.
constexpr int refinements = 2;
/// In a larger ring, only ranges of the busiest back-ends are tried.
constexpr std::size_t candidates_max = 1024;
/// Only a newcomer in a rare zone enters more chains than this with one token, and then it enters
/// them wherever the token goes.
constexpr std::size_t reach_max = 32;
constexpr int cuts_per_range = 16;
/// How much even ranges count beside even loads. They leave the next newcomer good choices.
constexpr double evenness = 1;
/// The busiest back-end limits the cluster, so too much load costs more than too little.
constexpr double overload_cost = 300;
/// A newcomer that leaves some back-end with more than this of its fair load tries more tokens.
constexpr double good_load = 1.08;
/// It keeps them if they lower that by this much.
constexpr double better_load = 0.005;
constexpr std::size_t token_factor_max = 3;

std::size_t token_count(const Placed& backend, unsigned vids) {
  return static_cast<std::size_t>(std::clamp(std::round(vids * backend.weight), 1.0, tokens_max));
}

}  // namespace

Ring::Ring(const std::vector<Placed>& backends) {
  std::map<std::string_view, std::uint32_t> named_zones;
  std::map<std::string_view, std::uint32_t> named_machines;
  std::map<std::uint32_t, std::uint32_t> machine_zones;
  for (std::uint32_t i = 0; i < backends.size(); ++i) {
    const Placed& backend = backends[i];
    if (backend.tokens.empty()) {
      continue;
    }
    const std::uint32_t machine =
        backend.machine.empty() ? i : named_machines.emplace(backend.machine, i).first->second;
    const std::uint32_t zone = backend.zone.empty()
                                   ? machine_zones.emplace(machine, i).first->second
                                   : named_zones.emplace(backend.zone, i).first->second;
    machines_ += machine == i ? 1 : 0;
    zones_ += zone == i ? 1 : 0;
    ++backends_;
    for (const Position token : backend.tokens) {
      slots_.push_back({{token, backend.id}, i, zone, machine});
    }
  }
  std::sort(slots_.begin(), slots_.end(), [](const Slot& a, const Slot& b) {
    return std::tie(a.vid.token, a.vid.node) < std::tie(b.vid.token, b.vid.node);
  });
}

/// Takes the first VID of each zone. If those are too few, it takes the first of each other
/// machine, and then the first of any back-ends. A new machine counts for more than a new zone.
template <class At>
void Ring::select(At at, std::size_t count, unsigned replicas,
                  std::vector<std::size_t>& chosen) const {
  const std::size_t length = std::min<std::size_t>(replicas, backends_);
  chosen.clear();
  const auto take = [&](std::size_t wanted, std::uint32_t Slot::*one, std::uint32_t Slot::*other) {
    for (std::size_t i = 0; i < count && chosen.size() < std::min(wanted, length); ++i) {
      const Slot& slot = at(i);
      if (std::ranges::none_of(chosen, [&](std::size_t member) {
            return at(member).*one == slot.*one || at(member).*other == slot.*other;
          })) {
        chosen.push_back(i);
      }
    }
  };
  take(std::min(zones_, machines_), &Slot::zone, &Slot::machine);
  take(machines_, &Slot::machine, &Slot::backend);
  take(zones_, &Slot::zone, &Slot::backend);
  take(length, &Slot::backend, &Slot::backend);
  std::ranges::sort(chosen);
}

template <class At>
std::vector<Vid> Ring::chain_among(At at, std::size_t count, unsigned replicas) const {
  std::vector<std::size_t> chosen;
  select(at, count, replicas, chosen);
  std::vector<Vid> vids;
  vids.reserve(chosen.size());
  for (const std::size_t i : chosen) {
    vids.push_back(at(i).vid);
  }
  return vids;
}

std::size_t Ring::first_slot_from(Position position) const {
  return std::partition_point(slots_.begin(), slots_.end(),
                              [position](const Slot& slot) { return slot.vid.token < position; }) -
         slots_.begin();
}

std::vector<Vid> Ring::chain(Position position, unsigned replicas) const {
  const std::size_t first = first_slot_from(position);
  const auto at = [&](std::size_t i) -> const Slot& { return slots_[(first + i) % slots_.size()]; };
  return chain_among(at, slots_.size(), replicas);
}

std::vector<Vid> Ring::chain_with(Vid twin, Position extra, Position position,
                                  unsigned replicas) const {
  Slot added = slots_.at(first_slot_from(twin.token));
  added.vid.token = extra;
  const std::size_t first = first_slot_from(position);
  const std::size_t inserted =
      first_slot_from(extra) + (extra < position ? slots_.size() : 0) - first;
  const auto at = [&](std::size_t i) -> const Slot& {
    return i == inserted ? added : slots_[(first + i - (i > inserted ? 1 : 0)) % slots_.size()];
  };
  return chain_among(at, slots_.size() + 1, replicas);
}

/// Measures a ring's load and moves tokens to even it out. Range `i` ends at slot `i`. Lengths and
/// loads are parts of the whole ring.
class Balance {
public:
  Balance(const std::vector<Placed>& backends, unsigned replicas)
      : ring_(backends), slots_(ring_.slots_), replicas_(replicas) {
    double weights = 0;
    for (const Placed& backend : backends) {
      weights += backend.tokens.empty() ? 0 : backend.weight;
    }
    const auto copies = static_cast<double>(std::min<std::size_t>(replicas, ring_.backends_));
    for (const Placed& backend : backends) {
      fair_.push_back(copies * backend.weight / weights);
    }
  }

  /// Keeps the order of the tokens, and so the chains, and stretches each range by how far its
  /// members are from their fair loads.
  void stretch() {
    const double even = 1.0 / static_cast<double>(slots_.size());
    find_chains();
    lengths_.assign(slots_.size(), even);
    for (int round = 0; round < founding_rounds; ++round) {
      add_up_loads();
      for (std::size_t i = 0; i < slots_.size(); ++i) {
        double factor = 0;
        for (const std::uint32_t member : chains_[i]) {
          factor += fair_[member] / loads_[member] / static_cast<double>(chains_[i].size());
        }
        lengths_[i] = std::clamp(lengths_[i] * factor, even / 16, even * 16);
      }
    }
    const double total = std::accumulate(lengths_.begin(), lengths_.end(), 0.0);
    double end = -lengths_.front() / 2;
    for (std::size_t i = 0; i < slots_.size(); ++i) {
      end += lengths_[i];
      slots_[i].vid.token = static_cast<Position>(end / total * ring_positions);
    }
  }

  /// Replaces the one token that `newcomer` was given, to be counted, by `count` good ones.
  void settle(std::uint32_t newcomer, std::size_t count) {
    const auto first = std::find_if(slots_.begin(), slots_.end(), [newcomer](const Slot& slot) {
      return slot.backend == newcomer;
    });
    newcomer_ = *first;
    slots_.erase(first);
    std::vector<Position> tokens;
    for (std::size_t placed = 1; placed <= count; ++placed) {
      tokens.push_back(insert_best(static_cast<double>(placed) / static_cast<double>(count)));
    }
    for (int round = 0; round < refinements; ++round) {
      for (Position& token : tokens) {
        std::erase_if(slots_, [token](const Slot& slot) { return slot.vid.token == token; });
        token = insert_best(1);
      }
    }
  }

  /// The most load that a back-end has, over its fair load.
  double worst_load() {
    find_chains();
    add_up_loads();
    double worst = 0;
    for (std::size_t i = 0; i < loads_.size(); ++i) {
      worst = std::max(worst, loads_[i] / fair_[i]);
    }
    return worst;
  }

  void write_tokens(std::vector<Placed>& backends) const {
    for (Placed& backend : backends) {
      backend.tokens.clear();
    }
    for (const Slot& slot : slots_) {
      backends[slot.backend].tokens.push_back(slot.vid.token);
    }
  }

private:
  using Slot = Ring::Slot;
  using Chain = std::vector<std::uint32_t>;

  /// A change in one back-end's load, of `fixed` plus `per_cut` times the length that a new token
  /// cuts from its range.
  struct Shift {
    std::uint32_t backend;
    double fixed = 0;
    double per_cut = 0;
  };

  struct Choice {
    double cost = std::numeric_limits<double>::infinity();
    Position token = 0;
  };

  /// Position arithmetic wraps, as the ring does. The only token of a ring has all of it.
  Position start_of(std::size_t range) const {
    return slots_[(range + slots_.size() - 1) % slots_.size()].vid.token;
  }
  Position width_of(std::size_t range) const {
    const Position width = slots_[range].vid.token - start_of(range);
    return range == 0 && width == 0 ? store::position_max : width;
  }

  /// The chain of `range`, with the newcomer's token `inserted` slots further on, if anywhere.
  void find_chain(std::size_t range, std::size_t inserted, Chain& chain) {
    const auto at = [&](std::size_t i) -> const Slot& {
      return i == inserted ? newcomer_
                           : slots_[(range + i - (i > inserted ? 1 : 0)) % slots_.size()];
    };
    ring_.select(at, slots_.size() + (inserted == nowhere ? 0 : 1), replicas_, chosen_);
    chain.clear();
    for (const std::size_t i : chosen_) {
      chain.push_back(at(i).backend);
    }
  }

  void find_chains() {
    chains_.resize(slots_.size());
    lengths_.resize(slots_.size());
    for (std::size_t i = 0; i < slots_.size(); ++i) {
      find_chain(i, nowhere, chains_[i]);
      lengths_[i] = static_cast<double>(width_of(i)) / ring_positions;
    }
  }

  void add_up_loads() {
    loads_.assign(fair_.size(), 0);
    for (std::size_t i = 0; i < slots_.size(); ++i) {
      for (const std::uint32_t member : chains_[i]) {
        loads_[member] += lengths_[i];
      }
    }
  }

  std::vector<std::size_t> candidates() const {
    std::vector<std::pair<double, std::size_t>> ranked;
    for (std::size_t i = 0; i < slots_.size(); ++i) {
      const std::uint32_t tail = chains_[i].back();
      ranked.emplace_back(-loads_[tail] / fair_[tail], i);
    }
    const std::size_t count = std::min(ranked.size(), candidates_max);
    std::partial_sort(ranked.begin(), ranked.begin() + count, ranked.end());
    std::vector<std::size_t> ranges(count);
    std::transform(ranked.begin(), ranked.begin() + count, ranges.begin(),
                   [](const auto& entry) { return entry.second; });
    return ranges;
  }

  /// What a token in `range` would do to the loads, through that range and the ones before it.
  std::vector<Shift> shifts_from(std::size_t range) {
    std::vector<Shift> shifts;
    Chain chain;
    for (std::size_t back = 0; back < std::min(slots_.size(), reach_max); ++back) {
      const std::size_t earlier = (range + slots_.size() - back) % slots_.size();
      find_chain(earlier, back, chain);
      if (std::find(chain.begin(), chain.end(), newcomer_.backend) == chain.end()) {
        break;
      }
      const auto shift = [&](const Chain& members, double sign) {
        for (const std::uint32_t member : members) {
          auto found = std::find_if(shifts.begin(), shifts.end(),
                                    [member](const Shift& each) { return each.backend == member; });
          found = found != shifts.end() ? found : shifts.insert(found, {member});
          (back == 0 ? found->per_cut : found->fixed) +=
              back == 0 ? sign : sign * lengths_[earlier];
        }
      };
      shift(chain, 1);
      shift(chains_[earlier], -1);
    }
    return shifts;
  }

  /// `grown` is the part of its fair load that the newcomer should have by now.
  double penalty(std::uint32_t backend, double load, double grown) const {
    const double error = load / fair_[backend] - (backend == newcomer_.backend ? grown : 1);
    const double excess = std::max(error, 0.0);
    return fair_[backend] * (error * error + overload_cost * excess * excess * excess);
  }

  void try_range(std::size_t range, double grown, Choice& best) {
    const std::vector<Shift> shifts = shifts_from(range);
    const Position step = width_of(range) / cuts_per_range;
    for (int i = 1; i < cuts_per_range && step > 0; ++i) {
      const Position token = start_of(range) + step * i;
      const double cut = lengths_[range] * i / cuts_per_range;
      double cost = -evenness * cut * (lengths_[range] - cut) * static_cast<double>(slots_.size());
      for (const Shift& shift : shifts) {
        const double load = loads_[shift.backend];
        cost += penalty(shift.backend, load + shift.fixed + shift.per_cut * cut, grown) -
                penalty(shift.backend, load, grown);
      }
      if (cost < best.cost && token != 0 && token != store::position_max) {
        best = {cost, token};
      }
    }
  }

  Position insert_best(double grown) {
    find_chains();
    add_up_loads();
    Choice best;
    for (const std::size_t range : candidates()) {
      try_range(range, grown, best);
    }
    newcomer_.vid.token = best.token;
    slots_.insert(
        std::partition_point(slots_.begin(), slots_.end(),
                             [&](const Slot& slot) { return slot.vid.token < best.token; }),
        newcomer_);
    return best.token;
  }

  static constexpr std::size_t nowhere = std::numeric_limits<std::size_t>::max();

  Ring ring_;
  std::vector<Slot>& slots_;
  unsigned replicas_;
  Slot newcomer_{};
  std::vector<double> fair_;  // by back-end, as are the loads
  std::vector<double> loads_;
  std::vector<Chain> chains_;  // by range, as are the lengths
  std::vector<double> lengths_;
  std::vector<std::size_t> chosen_;
};

void place_founders(std::vector<Placed>& backends, unsigned vids, unsigned replicas) {
  if (backends.empty()) {
    return;
  }
  // Each back-end is spread round the ring with different neighbours each time, so that the load
  // of one that fails falls on many.
  std::mt19937_64 random(backends.size());
  for (Placed& backend : backends) {
    backend.tokens.resize(token_count(backend, vids));
    const Position stride = store::position_max / backend.tokens.size();
    for (std::size_t i = 0; i < backend.tokens.size(); ++i) {
      backend.tokens[i] = i * stride + random() % stride;
    }
  }
  Balance balance(backends, replicas);
  balance.stretch();
  balance.write_tokens(backends);
}

std::vector<Position> place_newcomer(const std::vector<Placed>& backends, const Placed& newcomer,
                                     unsigned vids, unsigned replicas) {
  std::vector<Placed> all;
  std::copy_if(backends.begin(), backends.end(), std::back_inserter(all),
               [&](const Placed& each) { return each.id != newcomer.id && !each.tokens.empty(); });
  const auto neighbours = std::ranges::count(all, newcomer.machine, &Placed::machine);
  const bool is_grouped = !newcomer.zone.empty() || (!newcomer.machine.empty() && neighbours != 0 &&
                                                     neighbours != std::ssize(all));
  all.push_back({newcomer.id, newcomer.zone, newcomer.weight, {0}, newcomer.machine});
  if (all.size() == 1) {
    place_founders(all, vids, replicas);
    return all.back().tokens;
  }
  // In short chains and in zones a token relieves few back-ends, so more tokens may be needed.
  const std::size_t usual = token_count(newcomer, vids);
  const std::size_t most = replicas < 3 || is_grouped ? token_factor_max * usual : usual;
  std::vector<Placed> best = all;
  double best_load = std::numeric_limits<double>::infinity();
  for (std::size_t count = usual; count <= most && best_load > good_load; count += usual) {
    Balance balance(all, replicas);
    balance.settle(all.size() - 1, count);
    if (const double load = balance.worst_load(); load < best_load - better_load) {
      best_load = load;
      balance.write_tokens(best);
    }
  }
  return best.back().tokens;
}

}  // namespace fawn::actors
