#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "actors/manager/consensus.hpp"

/// The twins of schema/raft.capnp.
namespace fawn::actors::consensus {

using Term = std::uint64_t;
using Index = std::uint64_t;
using Members = std::vector<Consensus::Member>;

struct Entry {
  enum class Kind { command, barrier, members };
  Term term = 0;
  Kind kind = Kind::command;
  std::string command;
  Members members;
};

struct Snapshot {
  Index index = 0;  ///< 0 while there is none.
  Term term = 0;
  Members members;
  std::string state;
};

struct Ballot {
  Term term = 0;
  NodeId voted_for{};
};

struct Append {
  Index previous_index = 0;
  Term previous_term = 0;
  Index commit_index = 0;
  std::vector<Entry> entries;
  std::optional<Snapshot> snapshot;
};
struct Appended {
  Index rejected_index = 0;
  Index last_index = 0;
};
struct RequestVote {
  Index last_index = 0;
  Term last_term = 0;
  bool pre_vote = false;
  bool disrupt_leader = false;
};
struct Vote {
  bool granted = false;
  bool pre_vote = false;
};
struct TakeOver {
  Index last_index = 0;
  Term last_term = 0;
};

struct Message {
  Term term = 0;
  std::variant<Append, Appended, RequestVote, Vote, TakeOver> body;
};

// Both exist for Entry, Snapshot, Ballot and Message.
template <class Value>
std::string encode(const Value& value);
/// Empty if the bytes are malformed.
template <class Value>
std::optional<Value> decode(std::string_view bytes);

}  // namespace fawn::actors::consensus
