#include "actors/ring/relief.hpp"

#include <algorithm>
#include <map>
#include <numeric>
#include <optional>
#include <queue>
#include <set>

namespace fawn::actors {
namespace {

// Loads are parts of the whole ring, and these constants are parts of a back-end's fair load.

/// The rest of the tenth that is promised is for the joins that follow.
constexpr double load_max = 1.09;
/// Where zones force more than that on a back-end, it may have this much of what is forced.
constexpr double forced_load_max = 1.02;
/// The most that slides pass on at once.
constexpr double slide_load_max = 0.01;
/// Less is not worth a slide, or a new token.
constexpr double slide_load_min = 0.001;
constexpr double gift_load_min = 0.02;

/// What a slide costs even if it copies nothing more, beside 1 for one that does.
constexpr double slide_cost = 0.125;
/// The emptiest back-ends that are tried for a new token, in all and in the giver's zone.
constexpr std::size_t takers_max = 4;
/// So that ranges do not multiply as back-ends come and go.
constexpr double taker_tokens_max = 32;

// The leader decides a removal in one turn of its loop. These bound the work in a very large ring.
constexpr int gifts_max = 32;
constexpr int searches_max = 1024;
constexpr std::size_t search_breadth_max = 128;

bool has_node(const std::vector<Vid>& chain, NodeId node) {
  return std::ranges::find(chain, node, &Vid::node) != chain.end();
}

/// The first member of one chain that the other lacks.
std::optional<NodeId> member_only_of(const std::vector<Vid>& chain, const std::vector<Vid>& other) {
  const auto found =
      std::ranges::find_if(chain, [&](const Vid& vid) { return !has_node(other, vid.node); });
  return found != chain.end() ? std::optional(found->node) : std::nullopt;
}

Position width_of(double load) {
  return static_cast<Position>(load * 0x1p64);
}

/// The load for each unit of weight that each back-end has at best. A zone holds one copy at most
/// if there are zones enough, and otherwise one at least.
std::vector<double> best_loads(const std::vector<Placed>& backends, double copies) {
  std::map<std::tuple<std::string_view, std::string_view, NodeId>, double> zones;
  const auto zone_of = [&](const Placed& backend) -> double& {
    if (!backend.zone.empty()) {
      return zones[{backend.zone, {}, NodeId::none}];
    }
    return zones[{{}, backend.machine, backend.machine.empty() ? backend.id : NodeId::none}];
  };
  for (const Placed& backend : backends) {
    zone_of(backend) += backend.weight;
  }
  std::vector<double> weights;
  weights.reserve(zones.size());
  for (const auto& [zone, weight] : zones) {
    weights.push_back(weight);
  }
  const bool are_enough = static_cast<double>(zones.size()) >= copies;
  const auto is_bound = [&](double load) { return are_enough ? load > 1 : load < 1; };
  std::ranges::sort(weights, [&](double a, double b) { return are_enough ? a > b : a < b; });
  double free_weight = std::accumulate(weights.begin(), weights.end(), 0.0);
  for (std::size_t i = 0; i + 1 < weights.size() && is_bound(weights[i] * copies / free_weight);
       ++i) {
    copies -= 1;
    free_weight -= weights[i];
  }
  std::vector<double> loads;
  loads.reserve(backends.size());
  for (const Placed& backend : backends) {
    const double weight = zone_of(backend);
    loads.push_back(is_bound(weight * copies / free_weight) ? 1 / weight : copies / free_weight);
  }
  return loads;
}

/// The chains and loads that some back-ends' tokens give. Range `i` ends at token `i`.
struct Layout {
  struct Bearer {
    Placed* backend = nullptr;
    double fair = 0;
    double load = 0;
    double limit = load_max;

    double room() const { return limit * fair - load; }
  };

  Layout(std::vector<Placed>& backends, unsigned replicas) : ring(backends) {
    const auto copies = static_cast<double>(ring.chain(0, replicas).size());
    double weights = 0;
    for (Placed& backend : backends) {
      weights += backend.weight;
      for (Position& token : backend.tokens) {
        tokens.push_back(&token);
      }
    }
    const std::vector<double> best = best_loads(backends, copies);
    for (std::size_t i = 0; i < backends.size(); ++i) {
      bearers[backends[i].id] = {
          .backend = &backends[i],
          .fair = copies * backends[i].weight / weights,
          .limit = std::max(load_max, forced_load_max * best[i] * weights / copies)};
    }
    std::ranges::sort(tokens, {}, [](const Position* token) { return *token; });
    for (std::size_t i = 0; i < tokens.size(); ++i) {
      for (const Vid& member : chains.emplace_back(ring.chain(*tokens[i], replicas))) {
        bearers.at(member.node).load += length_of(i);
      }
    }
  }

  /// Those that have more than `excess` of their fair load beyond their limit, the fullest first.
  std::vector<NodeId> overloaded(double excess) const {
    std::vector<NodeId> ids;
    for (const auto& [id, bearer] : bearers) {
      if (-bearer.room() > excess * bearer.fair) {
        ids.push_back(id);
      }
    }
    std::ranges::stable_sort(ids, std::greater(), [this](NodeId id) {
      return bearers.at(id).load / bearers.at(id).fair;
    });
    return ids;
  }

  std::size_t next(std::size_t i) const { return (i + 1) % tokens.size(); }
  std::size_t previous(std::size_t i) const { return (i + tokens.size() - 1) % tokens.size(); }
  /// Position arithmetic wraps, as the ring does.
  double length_of(std::size_t i) const {
    return static_cast<double>(*tokens[i] - *tokens[previous(i)]) / 0x1p64;
  }

  Ring ring;
  std::vector<Position*> tokens;
  std::vector<std::vector<Vid>> chains;
  std::map<NodeId, Bearer> bearers;
};

/// Where the data lies before the removal.
struct Holders {
  Ring ring;
  unsigned replicas;

  /// Otherwise passing the position on only sends a copy that must be made anyway to another node.
  bool copies_more(Position position, NodeId from, NodeId to) const {
    const std::vector<Vid> chain = ring.chain(position, replicas);
    return has_node(chain, from) && !has_node(chain, to);
  }
};

/// Relieves a back-end by giving a new token to an emptier one, which may be anywhere on the ring.
/// A token enters the chains before it whole, so this is coarse.
class Gifts {
public:
  Gifts(const Layout& layout, const Holders& holders) : layout_(layout), holders_(holders) {}

  /// Yields what that adds to the copies, or nothing if no token would do much good.
  std::optional<double> relieve(const Layout::Bearer& giver) const {
    Gift best{.worth = gift_load_min * giver.fair};
    const std::vector<const Layout::Bearer*> emptiest = takers(giver);
    for (std::size_t range = 0; range < layout_.chains.size(); ++range) {
      if (!has_node(layout_.chains[range], giver.backend->id)) {
        continue;
      }
      for (const Layout::Bearer* taker : emptiest) {
        if (const Gift gift = weigh(range, *taker); gift.worth > best.worth) {
          best = gift;
        }
      }
    }
    if (best.taker == nullptr) {
      return std::nullopt;
    }
    std::vector<Position>& tokens = best.taker->tokens;
    tokens.insert(std::ranges::upper_bound(tokens, best.token), best.token);
    return best.copied;
  }

private:
  struct Gift {
    Placed* taker = nullptr;
    Position token = 0;
    double copied = 0;  ///< Beyond what the removal copies anyway.
    double worth = 0;   ///< The excess load that it removes, less half of `copied`.
  };

  std::vector<const Layout::Bearer*> takers(const Layout::Bearer& giver) const {
    std::vector<const Layout::Bearer*> all;
    for (const auto& [id, bearer] : layout_.bearers) {
      const auto tokens = static_cast<double>(bearer.backend->tokens.size());
      if (bearer.room() > 0 && tokens < taker_tokens_max * bearer.backend->weight) {
        all.push_back(&bearer);
      }
    }
    std::ranges::stable_sort(all, std::greater(), &Layout::Bearer::room);
    std::vector<const Layout::Bearer*> chosen;
    for (const Layout::Bearer* bearer : all) {
      if (chosen.size() < takers_max ||
          (chosen.size() < 2 * takers_max && bearer->backend->zone == giver.backend->zone)) {
        chosen.push_back(bearer);
      }
    }
    return chosen;
  }

  /// Of a token that cuts from `range` as much as is in excess there and the taker has room for.
  Gift weigh(std::size_t range, const Layout::Bearer& taker) const {
    const Vid twin{taker.backend->tokens.front(), taker.backend->id};
    const Position start = *layout_.tokens[layout_.previous(range)];
    const auto displaced_in = [&](std::size_t i, Position position) {
      return member_only_of(layout_.chains[i],
                            layout_.ring.chain_with(twin, start + 1, position, holders_.replicas));
    };
    std::map<NodeId, double> excess;
    const auto excess_of = [&](NodeId id) -> double& {
      return excess.try_emplace(id, -layout_.bearers.at(id).room()).first->second;
    };
    double room = taker.room();
    double relieved = 0;
    double copied = 0;
    const auto take = [&](NodeId from, Position middle, double load) {
      relieved += std::clamp(excess_of(from), 0.0, load);
      copied += holders_.copies_more(middle, from, twin.node) ? load : 0;
      excess_of(from) -= load;
      room -= load;
    };
    for (std::size_t i = layout_.previous(range); i != range && room > 0; i = layout_.previous(i)) {
      const double length = layout_.length_of(i);
      const std::optional<NodeId> from = displaced_in(i, *layout_.tokens[i]);
      if (!from) {
        break;
      }
      take(*from, *layout_.tokens[i] - width_of(length / 2), length);
    }
    const std::optional<NodeId> from = displaced_in(range, start + 1);
    const double length = layout_.length_of(range);
    if (!from || room < length / 16) {
      return {};
    }
    const double cut = std::clamp(std::min(room, excess_of(*from)), length / 16, length * 15 / 16);
    take(*from, start + width_of(cut / 2), cut);
    const Position token = start + width_of(cut);
    if (token == start || token == 0 || token == store::position_max) {
      return {};
    }
    return {taker.backend, token, copied, relieved - copied / 2};
  }

  const Layout& layout_;
  const Holders& holders_;
};

/// The chains on the two sides of a token differ in at most one member. So sliding the token passes
/// load from one back-end to one other, and while the tokens keep their order, no chain changes.
/// Excess load goes by the cheapest series of slides to a back-end that has room.
class Slides {
public:
  /// They stop once they have added `allowance` to the copies.
  Slides(Layout& layout, const Holders& holders, double allowance)
      : layout_(layout), holders_(holders), allowance_(allowance) {
    for (std::size_t i = 0; i < layout.tokens.size(); ++i) {
      const auto ends = member_only_of(layout.chains[i], layout.chains[layout.next(i)]);
      const auto begins = member_only_of(layout.chains[layout.next(i)], layout.chains[i]);
      if (ends && begins) {
        slides_[*begins].push_back({i, true, *begins, *ends});
        slides_[*ends].push_back({i, false, *ends, *begins});
      }
    }
  }

  void relieve(Layout::Bearer& bearer) {
    while (-bearer.room() > slide_load_min * bearer.fair && allowance_ > 0 &&
           searches_++ < searches_max) {
      const double load = std::min(-bearer.room(), slide_load_max * bearer.load);
      Ways ways;
      if (const std::optional<NodeId> taker = find_room(bearer.backend->id, load, ways)) {
        pass(load, *taker, ways);
        continue;
      }
      // These can pass load only to each other, and all of them are full.
      for (const auto& [id, way] : ways) {
        layout_.bearers.at(id).limit *= 1 + slide_load_max;
      }
    }
  }

private:
  struct Slide {
    std::size_t token = 0;
    bool is_forward = false;
    NodeId from{};
    NodeId to{};
  };
  struct Way {
    double cost = 0;
    std::optional<Slide> last;
  };
  using Ways = std::map<NodeId, Way>;

  /// Nothing if the range that it eats into is too short. Both of that range's tokens may slide.
  std::optional<double> cost_of(const Slide& slide, double load) const {
    if (layout_.length_of(slide.is_forward ? layout_.next(slide.token) : slide.token) < 3 * load) {
      return std::nullopt;
    }
    return slide_cost + (copies_more(slide, load) ? 1 : 0);
  }

  bool copies_more(const Slide& slide, double load) const {
    return holders_.copies_more(slid(slide, load / 2), slide.from, slide.to);
  }

  Position slid(const Slide& slide, double load) const {
    const Position token = *layout_.tokens[slide.token];
    return std::clamp<Position>(slide.is_forward ? token + width_of(load) : token - width_of(load),
                                1, store::position_max - 1);
  }

  /// The nearest back-end with room for `load`, by Dijkstra's method.
  std::optional<NodeId> find_room(NodeId from, double load, Ways& ways) {
    using Reached = std::pair<double, NodeId>;
    std::priority_queue<Reached, std::vector<Reached>, std::greater<>> queue;
    ways[from] = {};
    queue.emplace(0, from);
    while (!queue.empty()) {
      const auto [cost, id] = queue.top();
      queue.pop();
      if (layout_.bearers.at(id).room() >= load) {
        return id;
      }
      if (ways.size() >= search_breadth_max) {
        continue;
      }
      for (const Slide& slide : slides_[id]) {
        const std::optional<double> more = cost_of(slide, load);
        const auto known = ways.find(slide.to);
        if (more && (known == ways.end() || cost + *more < known->second.cost)) {
          ways[slide.to] = {cost + *more, slide};
          queue.emplace(cost + *more, slide.to);
        }
      }
    }
    return std::nullopt;
  }

  void pass(double load, NodeId taker, const Ways& ways) {
    for (auto slide = ways.at(taker).last; slide; slide = ways.at(slide->from).last) {
      allowance_ -= copies_more(*slide, load) ? load : 0;
      *layout_.tokens[slide->token] = slid(*slide, load);
      layout_.bearers.at(slide->from).load -= load;
      layout_.bearers.at(slide->to).load += load;
    }
  }

  Layout& layout_;
  const Holders& holders_;
  double allowance_;
  int searches_ = 0;
  std::map<NodeId, std::vector<Slide>> slides_;  // by the back-end that they relieve
};

}  // namespace

void remove_and_relieve(std::vector<Placed>& backends, NodeId leaver, unsigned replicas) {
  std::erase_if(backends, [](const Placed& each) { return each.tokens.empty(); });
  Layout layout(backends, replicas);
  if (!layout.bearers.contains(leaver)) {
    return;
  }
  const Holders holders{layout.ring, replicas};
  const double held = layout.bearers.at(leaver).load;
  std::erase_if(backends, [leaver](const Placed& each) { return each.id == leaver; });
  layout = Layout(backends, replicas);

  // A ring that was uneven before is evened out only as far as a second copy of `held` goes.
  double copied = 0;
  std::set<NodeId> passed;
  for (int gift = 0; gift < gifts_max && copied < held / 2; ++gift) {
    std::vector<NodeId> givers = layout.overloaded(gift_load_min);
    std::erase_if(givers, [&](NodeId id) { return passed.contains(id); });
    if (givers.empty()) {
      break;
    }
    if (const auto more = Gifts(layout, holders).relieve(layout.bearers.at(givers.front()))) {
      copied += *more;
      layout = Layout(backends, replicas);
    } else {
      passed.insert(givers.front());
    }
  }
  Slides slides(layout, holders, held - copied);
  for (const NodeId id : layout.overloaded(slide_load_min)) {
    slides.relieve(layout.bearers.at(id));
  }
}

}  // namespace fawn::actors
