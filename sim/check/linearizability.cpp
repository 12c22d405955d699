#include "sim/check/linearizability.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

namespace fawn::sim {
namespace {

using Status = Request::Status;
/// The requests to one key, by their start.
using Requests = std::vector<const Request*>;

constexpr std::uint64_t quick_patience = 200'000;
constexpr std::uint64_t full_patience = 150'000'000;
constexpr int thinning_tries_max = 400;

/// The requests that start from `first` up to `last`. It is judged so leniently that a violation
/// in it is one in the whole history: the key may hold anything at first, and a write that crosses
/// either edge loses its answer.
struct Window {
  std::size_t first = 0;
  std::size_t last = 0;

  Model::Value initial() const { return first == 0 ? Model::absent : Model::anything; }
};

std::vector<Move> moves_in(const Requests& requests, Window window) {
  std::vector<Move> moves;
  for (std::size_t i = 0; i < window.last; ++i) {
    const Request& request = *requests[i];
    const bool unanswered = request.status == Status::unknown;
    if (!unanswered && request.end_ns < requests[window.first]->start_ns) {
      continue;
    }
    const bool outlasts =
        window.last < requests.size() && request.end_ns >= requests[window.last]->start_ns;
    const bool open = unanswered || outlasts || i < window.first;
    if (!open || request.may_write()) {
      moves.push_back({&request, open});
    }
  }
  return moves;
}

SearchResult search_in(const Requests& requests, Window window, std::uint64_t patience) {
  return search(moves_in(requests, window), window.initial(), patience);
}

bool shows_violation(const Requests& requests, Window window) {
  return search_in(requests, window, quick_patience).verdict == Verdict::violation;
}

/// Proving a violation on the whole history means trying every order of all that came before it.
/// A window around the place where the search stuck is far cheaper.
std::optional<Window> violation_near(const Requests& requests, const SearchResult& stuck) {
  for (std::size_t reach = 4; reach < 2 * requests.size(); reach *= 2) {
    for (const std::int64_t time_ns : {stuck.reached_ns, stuck.stranded_ns}) {
      const auto earlier = [time_ns](const Request* one) { return one->start_ns < time_ns; };
      const std::size_t middle =
          std::partition_point(requests.begin(), requests.end(), earlier) - requests.begin();
      const Window window{middle - std::min(middle, reach),
                          std::min(requests.size(), middle + reach)};
      if (shows_violation(requests, window)) {
        return window;
      }
    }
  }
  return std::nullopt;
}

Window narrowed(const Requests& requests, Window window) {
  for (const bool from_the_end : {true, false}) {
    for (std::size_t cut = window.last - window.first; cut > 0; cut /= 2) {
      while (cut < window.last - window.first) {
        const Window smaller = from_the_end ? Window{window.first, window.last - cut}
                                            : Window{window.first + cut, window.last};
        if (!shows_violation(requests, smaller)) {
          break;
        }
        window = smaller;
      }
    }
  }
  return window;
}

std::size_t answered(const std::vector<Move>& moves) {
  return std::ranges::count(moves, false, &Move::open);
}

std::vector<Move> without_answers(const std::vector<Move>& moves, std::size_t first,
                                  std::size_t count) {
  std::vector<Move> rest;
  std::size_t rank = 0;
  for (Move move : moves) {
    if (!move.open) {
      move.open = rank >= first && rank < first + count;
      ++rank;
    }
    if (!move.open || move.request->may_write()) {
      rest.push_back(move);
    }
  }
  return rest;
}

/// Takes away every answer that the violation does not need.
std::vector<Move> thinned(std::vector<Move> moves, Model::Value initial) {
  int tries = 0;
  for (std::size_t count = answered(moves); count > 0; count /= 2) {
    for (std::size_t first = 0; first < answered(moves) && tries < thinning_tries_max; ++tries) {
      auto fewer = without_answers(moves, first, count);
      if (search(fewer, initial, quick_patience).verdict == Verdict::violation) {
        moves = std::move(fewer);
      } else {
        first += count;
      }
    }
  }
  return moves;
}

/// Even if it was refused: a refused write that shows is what there is to see.
bool wrote(const Request& write, const Request& read) {
  const std::string* seen = read.seen();
  if (seen == nullptr || write.reads_value() || write.value.empty() ||
      write.start_ns > read.end_ns) {
    return false;
  }
  return write.kind == Request::Kind::append ? seen->ends_with(write.value) : *seen == write.value;
}

History shortest_piece(const Requests& requests, Window window) {
  window = narrowed(requests, window);
  std::set<const Request*> shown;
  for (const Move& move : thinned(moves_in(requests, window), window.initial())) {
    if (move.open) {
      continue;
    }
    shown.insert(move.request);
    const auto source = std::find_if(requests.rbegin(), requests.rend(), [&](const Request* write) {
      return wrote(*write, *move.request);
    });
    if (source != requests.rend()) {
      shown.insert(*source);
    }
  }
  History piece;
  for (const Request* request : requests) {
    if (shown.contains(request)) {
      piece.push_back(*request);
    }
  }
  return piece;
}

Verdict check_key(const Requests& requests, History& piece) {
  const Window whole{0, requests.size()};
  SearchResult result = search_in(requests, whole, quick_patience);
  if (result.verdict == Verdict::linearizable) {
    return result.verdict;
  }
  auto window = violation_near(requests, result);
  if (!window && result.verdict == Verdict::undecided) {
    result = search_in(requests, whole, full_patience);
    if (result.verdict == Verdict::undecided) {
      window = violation_near(requests, result);
    }
  }
  if (!window && result.verdict != Verdict::violation) {
    return result.verdict;
  }
  piece = shortest_piece(requests, window.value_or(whole));
  return Verdict::violation;
}

}  // namespace

Finding check_linearizable(const History& history) {
  std::map<std::string_view, Requests> by_key;
  for (const Request& request : history) {
    if (request.may_write() || request.decided()) {
      by_key[request.key].push_back(&request);
    }
  }
  Finding finding{.keys = by_key.size()};
  for (auto& [key, requests] : by_key) {
    std::ranges::stable_sort(requests, {}, &Request::start_ns);
    const Verdict verdict = check_key(requests, finding.piece);
    if (verdict == Verdict::violation ||
        (verdict == Verdict::undecided && finding.verdict == Verdict::linearizable)) {
      finding.verdict = verdict;
      finding.key = key;
    }
    if (verdict == Verdict::violation) {
      break;
    }
  }
  return finding;
}

std::string describe(const Finding& finding) {
  if (finding.verdict == Verdict::linearizable) {
    return "linearizable";
  }
  if (finding.verdict == Verdict::undecided) {
    return fmt::format(
        "undecided: too many requests to key {} overlap or have no answer; spread the load over "
        "more keys, and write each value once",
        json_string(finding.key));
  }
  std::string text = fmt::format("not linearizable: no order of these requests to key {} fits",
                                 json_string(finding.key));
  const auto seconds = [](std::int64_t ns) {
    return fmt::format("{}.{:09}", ns / 1'000'000'000, ns % 1'000'000'000);
  };
  for (const Request& request : finding.piece) {
    text += fmt::format("\n  {:>13} .. {:<13} client {:<2} {}", seconds(request.start_ns),
                        request.status == Status::unknown ? "" : seconds(request.end_ns),
                        request.client, describe(request));
  }
  return text;
}

}  // namespace fawn::sim
