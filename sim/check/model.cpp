#include "sim/check/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <limits>
#include <set>

namespace fawn::sim {
namespace {

using Kind = Request::Kind;
using Status = Request::Status;

constexpr std::uint64_t number_max = std::numeric_limits<std::uint64_t>::max();

std::optional<std::uint64_t> number_in(std::string_view text) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  return error == std::errc() && end == text.data() + text.size() ? std::optional(number)
                                                                  : std::nullopt;
}

/// No append can make a number of it.
bool is_text(std::string_view value) {
  return std::ranges::any_of(value, [](char c) { return c < '0' || c > '9'; });
}

std::uint64_t saturated_sum(std::uint64_t a, std::uint64_t b) {
  return a > number_max - b ? number_max : a + b;
}

bool shows_value(const Move& move) {
  return !move.open && move.request->returns_value();
}

}  // namespace

Model::Model(const std::vector<Move>& moves)
    : moves_(moves), facts_(moves.size()), values_(unseen_number + 1), tokens_(1) {
  survey();
  for (std::size_t i = 0; i < moves.size(); ++i) {
    const Request& request = *moves[i].request;
    const bool succeeded = !moves[i].open && request.status == Status::ok;
    Facts& facts = facts_[i];
    if (shows_value(moves[i]) || (request.may_write() && request.stores_value())) {
      facts.value = intern(request.value);
    }
    facts.deadline_ns = request.sets_lifetime() ? deadline_of(request) : never;
    if (request.kind == Kind::cas) {
      facts.needs = intern_token(request.cas);
    }
    if (succeeded && request.token != 0 && (request.sends_value() || request.returns_value())) {
      (request.reads_value() ? facts.needs : facts.gives) = intern_token(request.token);
    }
    if (succeeded) {
      ++tokens_[facts.needs].left;
      tokens_[facts.needs].last_reader = i;
    }
    if (succeeded && request.reads_value()) {
      ++values_[facts.value].readers_left;
      values_[facts.value].last_reader = i;
    }
    if (succeeded && request.returns_old()) {
      const Value old = request.old ? intern(*request.old) : absent;
      facts.old = old;
      values_[old].readers_left += old != absent ? 1 : 0;
      values_[old].last_reader = i;
    }
  }
  count_makers();
}

void Model::survey() {
  std::uint64_t largest_delta = 0;
  for (const Move& move : moves_) {
    const Request& request = *move.request;
    if (!move.open) {
      first_end_ns_ = std::min(first_end_ns_, request.end_ns);
      last_end_ns_ = std::max(last_end_ns_, request.end_ns);
    }
    has_appends_ |= request.kind == Kind::append;
    largest_delta = std::max(largest_delta, request.delta);
    if (request.kind == Kind::incr && move.open) {
      has_open_increments_ = true;
      unseen_growth_ = saturated_sum(unseen_growth_, request.delta);
    }
    if (const std::string* seen = move.open ? nullptr : request.seen()) {
      seen_texts_.emplace_back(*seen);
      if (auto number = number_in(*seen)) {
        seen_numbers_.push_back(*number);
      }
    }
  }
  unseen_growth_ = saturated_sum(unseen_growth_, largest_delta);
  std::sort(seen_texts_.begin(), seen_texts_.end());
  seen_texts_.erase(std::unique(seen_texts_.begin(), seen_texts_.end()), seen_texts_.end());
  std::sort(seen_numbers_.begin(), seen_numbers_.end());
}

/// Deadlines that no answer falls between are alike, which keeps their orders from multiplying.
std::int64_t Model::deadline_of(const Request& request) const {
  const std::int64_t lifetime_ns = request.lifetime.count();
  if (lifetime_ns == 0 || lifetime_ns > last_end_ns_ - request.start_ns) {
    return never;
  }
  return request.start_ns + lifetime_ns <= first_end_ns_ ? due : request.start_ns + lifetime_ns;
}

void Model::count_makers() {
  std::unordered_multimap<std::string_view, std::size_t> appends;
  std::set<std::size_t> lengths;
  for (std::size_t i = 0; i < moves_.size(); ++i) {
    const Request& request = *moves_[i].request;
    if (request.may_write() && request.kind == Kind::append) {
      appends.emplace(request.value, i);
      lengths.insert(request.value.size());
    } else if (request.may_write() && !request.touches()) {
      ++values_[facts_[i].value].makers;
      values_[facts_[i].value].maker = i;
    }
  }
  for (Known& known : values_) {
    known.makers += known.number && has_open_increments_ ? 2 : 0;
    for (auto length = lengths.begin(); length != lengths.end() && *length <= known.text.size();
         ++length) {
      const auto suffix = std::string_view(known.text).substr(known.text.size() - *length);
      for (auto [at, end] = appends.equal_range(suffix); at != end && known.makers < 2; ++at) {
        ++known.makers;
        known.maker = at->second;
      }
    }
  }
}

Model::Value Model::intern(const std::string& text) {
  if (auto found = value_ids_.find(text); found != value_ids_.end()) {
    return found->second;
  }
  const auto number = number_in(text);
  if (is_text(text)) {
    const auto next = std::lower_bound(seen_texts_.begin(), seen_texts_.end(), text);
    if (next == seen_texts_.end() || !next->starts_with(text)) {
      return unseen_text;
    }
  } else if (number && !has_appends_) {
    const std::uint64_t reach = saturated_sum(*number, unseen_growth_);
    const auto next = std::lower_bound(seen_numbers_.begin(), seen_numbers_.end(), *number);
    if (reach != number_max && (next == seen_numbers_.end() || *next > reach)) {
      return unseen_number;
    }
  }
  values_.push_back({.text = text, .number = number});
  return value_ids_[text] = static_cast<Value>(values_.size() - 1);
}

Model::Token Model::intern_token(std::uint64_t token) {
  const auto [at, added] = token_ids_.try_emplace(token, tokens_.size());
  if (added) {
    tokens_.emplace_back();
  }
  ++tokens_[at->second].mentions;
  return at->second;
}

void Model::mark(std::size_t move, bool taken) {
  const Request& request = *moves_[move].request;
  Facts& facts = facts_[move];
  facts.taken = taken;
  if (!moves_[move].open && request.status != Status::ok) {
    return;
  }
  const int step = taken ? 1 : -1;
  tokens_[facts.needs].seen += step;
  tokens_[facts.gives].seen += step;
  tokens_[facts.needs].left -= moves_[move].open ? 0 : step;
  values_[facts.value].readers_left -= request.reads_value() && !moves_[move].open ? step : 0;
  if (facts.old && *facts.old != absent) {
    values_[*facts.old].readers_left -= step;
  }
}

std::optional<Model::State> Model::after(State state, std::size_t move) {
  const Request& request = *moves_[move].request;
  const Facts& facts = facts_[move];
  if (!moves_[move].open && request.status != Status::ok) {
    if (!refusal_fits(state, move)) {
      return std::nullopt;
    }
    return state.value == anything && request.status == Status::not_found ? State{} : state;
  }
  if (request.kind == Kind::get) {
    return read(state, facts);
  }
  if (request.kind == Kind::probe) {
    return state.value != absent ? std::optional(state) : std::nullopt;
  }
  if (request.touches()) {
    return touch(state, move);
  }
  if (facts.old && *facts.old != state.value && state.value != anything) {
    return std::nullopt;
  }
  const auto value = written(state, move);
  const bool token_reused =
      facts.gives != 0 && (tokens_[facts.gives].seen > 0 || facts.gives == facts.needs);
  if (!value || token_reused || strands_a_reader(state, *value, facts, moves_[move].open)) {
    return std::nullopt;
  }
  const bool revises = request.kind == Kind::incr || request.kind == Kind::append;
  return State{*value, facts.gives, revises ? state.deadline_ns : facts.deadline_ns};
}

bool Model::may_expire(State state, std::int64_t horizon_ns) {
  return state.deadline_ns != never && state.deadline_ns <= horizon_ns &&
         !strands_a_reader(state, absent, {}, true);
}

std::optional<Model::State> Model::touch(State state, std::size_t move) const {
  const Facts& facts = facts_[move];
  // A key may outlive its deadline, so an unanswered touch explains something only by an earlier
  // one.
  if (state.value == absent || (moves_[move].open && facts.deadline_ns >= state.deadline_ns)) {
    return std::nullopt;
  }
  state.deadline_ns = facts.deadline_ns;
  return shows_value(moves_[move]) ? read(state, facts) : state;
}

bool Model::can_be(State state, Token token) const {
  return state.token == token || (state.token == 0 && tokens_[token].seen == 0);
}

bool Model::refusal_fits(State state, std::size_t move) const {
  const Request& request = *moves_[move].request;
  const bool present = state.value != absent;
  const bool unsure = state.value == anything;
  switch (request.status) {
    case Status::exists:
      return present && state.token != facts_[move].needs;
    case Status::not_numeric:
      return present && state.value != unseen_number && !values_[state.value].number;
    case Status::not_stored:
      return !request.creates() && (unsure || present == (request.kind == Kind::add));
    default:
      return !request.creates() && (unsure || !present);
  }
}

std::optional<Model::State> Model::read(State state, const Facts& facts) const {
  if (state.value != facts.value && state.value != anything) {
    return std::nullopt;
  }
  if (facts.needs == 0) {
    return State{facts.value, state.token, state.deadline_ns};
  }
  return can_be(state, facts.needs)
             ? std::optional(State{facts.value, facts.needs, state.deadline_ns})
             : std::nullopt;
}

std::optional<Model::Value> Model::written(State state, std::size_t move) {
  const Request& request = *moves_[move].request;
  const Facts& facts = facts_[move];
  const auto only_if = [&](bool holds) {
    return holds ? std::optional(facts.value) : std::nullopt;
  };
  if (request.kind == Kind::set || request.kind == Kind::flush) {
    return facts.value;
  }
  if (request.kind == Kind::add) {
    return only_if(state.value == absent || state.value == anything);
  }
  if (state.value == absent && !request.creates()) {
    return std::nullopt;
  }
  switch (request.kind) {
    case Kind::cas:
      return only_if(can_be(state, facts.needs));
    case Kind::incr:
      return incremented(state.value, move);
    case Kind::append:
      return state.value != absent && state.value <= unseen_number
                 ? state.value
                 : intern(values_[state.value].text + request.value);
    default:
      return absent;
  }
}

std::optional<Model::Value> Model::incremented(Value value, std::size_t move) {
  const bool open = moves_[move].open;
  if (value == anything || (value == unseen_number && open)) {
    return open ? value : facts_[move].value;
  }
  const auto number = value == absent ? std::optional<std::uint64_t>(0) : values_[value].number;
  if (!number) {
    return std::nullopt;
  }
  const Value sum = intern(std::to_string(*number + moves_[move].request->delta));
  return open || sum == facts_[move].value ? std::optional(sum) : std::nullopt;
}

bool Model::strands_a_reader(State from, Value to, const Facts& facts, bool open) {
  const int own_use = !open && facts.needs == from.token ? 1 : 0;
  if (from.token != 0 && tokens_[from.token].left > own_use) {
    latest_stranded_ = std::max(latest_stranded_, tokens_[from.token].last_reader);
    return true;
  }
  const Known& known = values_[from.value];
  const bool can_return = known.makers > 1 || (known.makers == 1 && !taken(known.maker));
  const int own_read = facts.old == from.value ? 1 : 0;
  const bool strands = to != from.value && known.readers_left > own_read && !can_return;
  latest_stranded_ = std::max(latest_stranded_, strands ? known.last_reader : 0);
  return strands;
}

std::string Model::likeness(std::size_t move) const {
  const Request& request = *moves_[move].request;
  if (request.touches()) {
    return fmt::format("touch {}", facts_[move].deadline_ns);
  }
  if (request.kind != Kind::append) {
    // Tokens that no other move names are all alike.
    const Token needs = tokens_[facts_[move].needs].mentions == 1 ? 0 : facts_[move].needs;
    return fmt::format("{} {} {} {} {} {}", name_of(request.kind), facts_[move].value, needs,
                       request.delta, request.creates(), facts_[move].deadline_ns);
  }
  const bool matters = !is_text(request.value) || std::ranges::any_of(seen_texts_, [&](auto text) {
    return text.find(request.value) != std::string_view::npos;
  });
  return fmt::format("append {} {}", request.creates(), matters ? request.value : "");
}

}  // namespace fawn::sim
