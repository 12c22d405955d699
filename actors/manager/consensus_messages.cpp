#include "actors/manager/consensus_messages.hpp"

#include <capnp/message.h>
#include <capnp/serialize.h>
#include <kj/debug.h>

#include <algorithm>

#include "actors/net/packet.hpp"
#include "schema/raft.capnp.h"

namespace fawn::actors::consensus {
namespace {

namespace wire = schema::raft;

std::string string_of(kj::ArrayPtr<const kj::byte> data) {
  return {data.asChars().begin(), data.asChars().end()};
}

void write(capnp::List<wire::Member>::Builder to, const Members& members) {
  for (unsigned i = 0; i < members.size(); ++i) {
    to[i].setId(raw(members[i].id));
    to[i].setVotes(members[i].votes);
  }
}

Members read(capnp::List<wire::Member>::Reader from) {
  Members members;
  for (const auto member : from) {
    const NodeId id{member.getId()};
    const auto same = [id](const Consensus::Member& other) { return other.id == id; };
    KJ_REQUIRE(id != NodeId::none && std::none_of(members.begin(), members.end(), same));
    members.push_back({id, member.getVotes()});
  }
  KJ_REQUIRE(!members.empty());
  return members;
}

void write(wire::Entry::Builder to, const Entry& entry) {
  to.setTerm(entry.term);
  switch (entry.kind) {
    case Entry::Kind::command:
      return to.setCommand(data_of(entry.command));
    case Entry::Kind::barrier:
      return to.setBarrier();
    case Entry::Kind::members:
      return write(to.initMembers(entry.members.size()), entry.members);
  }
}

Entry read(wire::Entry::Reader from) {
  KJ_REQUIRE(from.getTerm() != 0);
  switch (from.which()) {
    case wire::Entry::COMMAND:
      return {from.getTerm(), Entry::Kind::command, string_of(from.getCommand())};
    case wire::Entry::BARRIER:
      return {from.getTerm(), Entry::Kind::barrier};
    case wire::Entry::MEMBERS:
      return {from.getTerm(), Entry::Kind::members, {}, read(from.getMembers())};
  }
  kj::throwFatalException(KJ_EXCEPTION(FAILED, "unknown kind of entry"));
}

void write(wire::Snapshot::Builder to, const Snapshot& snapshot) {
  to.setIndex(snapshot.index);
  to.setTerm(snapshot.term);
  write(to.initMembers(snapshot.members.size()), snapshot.members);
  to.setState(data_of(snapshot.state));
}

Snapshot read(wire::Snapshot::Reader from) {
  return {from.getIndex(), from.getTerm(), read(from.getMembers()), string_of(from.getState())};
}

void write(wire::Ballot::Builder to, const Ballot& ballot) {
  to.setTerm(ballot.term);
  to.setVotedFor(raw(ballot.voted_for));
}

Ballot read(wire::Ballot::Reader from) {
  return {from.getTerm(), NodeId{from.getVotedFor()}};
}

void write(wire::Message::Builder message, const Append& append) {
  auto to = message.initAppend();
  to.setPreviousIndex(append.previous_index);
  to.setPreviousTerm(append.previous_term);
  to.setCommitIndex(append.commit_index);
  auto entries = to.initEntries(append.entries.size());
  for (unsigned i = 0; i < append.entries.size(); ++i) {
    write(entries[i], append.entries[i]);
  }
  if (append.snapshot) {
    write(to.initSnapshot(), *append.snapshot);
  }
}

Append read(wire::Message::Append::Reader from) {
  Append append{from.getPreviousIndex(), from.getPreviousTerm(), from.getCommitIndex()};
  for (const auto entry : from.getEntries()) {
    append.entries.push_back(read(entry));
  }
  if (from.hasSnapshot()) {
    append.snapshot = read(from.getSnapshot());
  }
  return append;
}

void write(wire::Message::Builder message, const Appended& appended) {
  auto to = message.initAppended();
  to.setRejectedIndex(appended.rejected_index);
  to.setLastIndex(appended.last_index);
}

void write(wire::Message::Builder message, const RequestVote& request) {
  auto to = message.initRequestVote();
  to.setLastIndex(request.last_index);
  to.setLastTerm(request.last_term);
  to.setPreVote(request.pre_vote);
  to.setDisruptLeader(request.disrupt_leader);
}

void write(wire::Message::Builder message, const Vote& vote) {
  auto to = message.initVote();
  to.setGranted(vote.granted);
  to.setPreVote(vote.pre_vote);
}

void write(wire::Message::Builder message, const TakeOver& take_over) {
  auto to = message.initTakeOver();
  to.setLastIndex(take_over.last_index);
  to.setLastTerm(take_over.last_term);
}

void write(wire::Message::Builder to, const Message& message) {
  to.setTerm(message.term);
  std::visit([&to](const auto& body) { write(to, body); }, message.body);
}

Message read(wire::Message::Reader from) {
  const Term term = from.getTerm();
  switch (from.which()) {
    case wire::Message::APPEND:
      return {term, read(from.getAppend())};
    case wire::Message::APPENDED:
      return {term,
              Appended{from.getAppended().getRejectedIndex(), from.getAppended().getLastIndex()}};
    case wire::Message::REQUEST_VOTE: {
      const auto request = from.getRequestVote();
      return {term, RequestVote{request.getLastIndex(), request.getLastTerm(), request.getPreVote(),
                                request.getDisruptLeader()}};
    }
    case wire::Message::VOTE:
      return {term, Vote{from.getVote().getGranted(), from.getVote().getPreVote()}};
    case wire::Message::TAKE_OVER:
      return {term, TakeOver{from.getTakeOver().getLastIndex(), from.getTakeOver().getLastTerm()}};
  }
  kj::throwFatalException(KJ_EXCEPTION(FAILED, "unknown kind of message"));
}

template <class Value>
using Twin =
    std::conditional_t<std::is_same_v<Value, Entry>, wire::Entry,
                       std::conditional_t<std::is_same_v<Value, Snapshot>, wire::Snapshot,
                                          std::conditional_t<std::is_same_v<Value, Ballot>,
                                                             wire::Ballot, wire::Message>>>;

}  // namespace

template <class Value>
std::string encode(const Value& value) {
  capnp::MallocMessageBuilder builder(32);
  write(builder.initRoot<Twin<Value>>(), value);
  return string_of(capnp::messageToFlatArray(builder).asBytes());
}

template <class Value>
std::optional<Value> decode(std::string_view bytes) {
  if (bytes.empty() || bytes.size() % sizeof(capnp::word) != 0) {
    return std::nullopt;
  }
  auto aligned = kj::heapArray<capnp::word>(bytes.size() / sizeof(capnp::word));
  std::copy(bytes.begin(), bytes.end(), aligned.asChars().begin());
  try {
    // Each part is read once, so a longer traversal means pointers that overlap.
    capnp::FlatArrayMessageReader reader(aligned, {.traversalLimitInWords = 2 * aligned.size()});
    return read(reader.getRoot<Twin<Value>>());
  } catch (const kj::Exception&) {
    return std::nullopt;
  }
}

template std::string encode(const Entry&);
template std::string encode(const Snapshot&);
template std::string encode(const Ballot&);
template std::string encode(const Message&);
template std::optional<Entry> decode(std::string_view);
template std::optional<Snapshot> decode(std::string_view);
template std::optional<Ballot> decode(std::string_view);
template std::optional<Message> decode(std::string_view);

}  // namespace fawn::actors::consensus
