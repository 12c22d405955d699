#include "actors/client/failover.hpp"

#include <memory>
#include <utility>

#include "store/check.hpp"

namespace fawn::actors {
namespace {

struct Round {
  std::vector<Address> nodes;
  Attempt attempt;
  store::Callback<> done;
  std::size_t begun = 0;
  std::size_t ended = 0;
  Result<> outcome;

  bool goes_on() const {
    return done && begun < nodes.size() && (outcome || !is_refusal(outcome.error()));
  }
};

void try_next(const std::shared_ptr<Round>& round) {
  round->attempt(round->nodes[round->begun++], [round](const Result<>& result) {
    if (++round->ended == 1 || result || is_refusal(result.error())) {
      round->outcome = result;
    }
    if (!result && round->goes_on()) {
      try_next(round);
    } else if (round->done && (result || round->ended == round->begun)) {
      std::exchange(round->done, nullptr)(round->outcome);
    }
  });
}

}  // namespace

bool is_refusal(const Error& error) {
  return error.code != ErrorCode::unavailable && error.code != ErrorCode::unknown_outcome &&
         error.code != ErrorCode::io;
}

void fail_over(std::vector<Address> nodes, std::size_t width, Attempt attempt,
               store::Callback<> done) {
  FAWN_CHECK(!nodes.empty() && width != 0);
  const auto round =
      std::make_shared<Round>(Round{std::move(nodes), std::move(attempt), std::move(done)});
  while (round->goes_on() && round->begun - round->ended < width) {
    try_next(round);
  }
}

}  // namespace fawn::actors
