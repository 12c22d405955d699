#include "actors/manager/consensus_library.hpp"

#include <algorithm>

#include "store/check.hpp"

namespace fawn::actors::consensus {
namespace {

template <class T>
T* allocate(std::size_t count) {
  void* memory = raft_calloc(std::max<std::size_t>(count, 1), sizeof(T));
  FAWN_CHECK(memory != nullptr);
  return static_cast<T*>(memory);
}

std::string encode_configuration(const Members& members) {
  raft_configuration configuration = to_library(members);
  raft_buffer buffer{};
  FAWN_CHECK(raft_configuration_encode(&configuration, &buffer) == 0);
  std::string bytes(from_library(buffer));
  raft_free(buffer.base);
  raft_configuration_close(&configuration);
  return bytes;
}

/// libraft does not export its decoder. The bytes, which it has just made in this process, are a
/// version, a count, and for each member an id, an address that ends in a zero, and a role.
Members decode_configuration(std::string_view bytes) {
  const auto take = [&bytes](std::size_t count) {
    FAWN_CHECK(bytes.size() >= count);
    std::uint64_t number = 0;
    for (std::size_t i = 0; i < count; ++i) {
      number |= std::uint64_t{static_cast<unsigned char>(bytes[i])} << (8 * i);
    }
    bytes.remove_prefix(count);
    return number;
  };
  FAWN_CHECK(take(1) == 1);
  Members members(take(8));
  for (Consensus::Member& member : members) {
    member.id = NodeId{take(8)};
    bytes.remove_prefix(bytes.find('\0') + 1);
    member.votes = take(1) == RAFT_VOTER;
  }
  return members;
}

void fill(raft_message& to, Term term, const Append& append) {
  to.type = RAFT_IO_APPEND_ENTRIES;
  to.append_entries = {term,
                       append.previous_index,
                       append.previous_term,
                       append.commit_index,
                       to_library(append.entries),
                       static_cast<unsigned>(append.entries.size())};
}

void fill(raft_message& to, Term term, const Appended& appended) {
  to.type = RAFT_IO_APPEND_ENTRIES_RESULT;
  to.append_entries_result = {term, appended.rejected_index, appended.last_index};
}

void fill(raft_message& to, Term term, const RequestVote& request) {
  to.type = RAFT_IO_REQUEST_VOTE;
  to.request_vote = {term,
                     to.server_id,
                     request.last_index,
                     request.last_term,
                     request.disrupt_leader,
                     request.pre_vote};
}

void fill(raft_message& to, Term term, const Vote& vote) {
  to.type = RAFT_IO_REQUEST_VOTE_RESULT;
  to.request_vote_result = {term, vote.granted, TO_RAFT_TRIBOOL(vote.pre_vote)};
}

void fill(raft_message& to, Term term, const TakeOver& take_over) {
  to.type = RAFT_IO_TIMEOUT_NOW;
  to.timeout_now = {term, take_over.last_index, take_over.last_term};
}

Message from_library(const raft_append_entries& from) {
  Append append{from.prev_log_index, from.prev_log_term, from.leader_commit};
  for (unsigned i = 0; i < from.n_entries; ++i) {
    append.entries.push_back(consensus::from_library(from.entries[i]));
  }
  return {from.term, std::move(append)};
}

Message from_library(const raft_install_snapshot& from) {
  Snapshot snapshot{from.last_index, from.last_term, consensus::from_library(from.conf),
                    std::string(consensus::from_library(from.data))};
  return {from.term,
          Append{from.last_index, from.last_term, from.last_index, {}, std::move(snapshot)}};
}

}  // namespace

std::string address_of(NodeId id) {
  return std::to_string(raw(id));
}

raft_buffer to_library(std::string_view bytes) {
  char* base = allocate<char>(bytes.size());
  std::copy(bytes.begin(), bytes.end(), base);
  return {base, bytes.size()};
}

raft_configuration to_library(const Members& members) {
  raft_configuration configuration;
  raft_configuration_init(&configuration);
  for (const Consensus::Member& member : members) {
    FAWN_CHECK(raft_configuration_add(&configuration, raw(member.id), address_of(member.id).c_str(),
                                      member.votes ? RAFT_VOTER : RAFT_SPARE) == 0);
  }
  return configuration;
}

raft_snapshot* to_library(const Snapshot& snapshot) {
  auto* made = allocate<raft_snapshot>(1);
  *made = {snapshot.index,
           snapshot.term,
           to_library(snapshot.members),
           snapshot.index,
           allocate<raft_buffer>(1),
           1};
  made->bufs[0] = to_library(snapshot.state);
  return made;
}

raft_entry* to_library(const std::vector<Entry>& entries) {
  if (entries.empty()) {
    return nullptr;
  }
  // libraft frees the entries of one message as one block.
  auto* made = allocate<raft_entry>(entries.size());
  std::string block;
  std::vector<std::size_t> offsets;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    const Entry& entry = entries[i];
    offsets.push_back(block.size());
    block +=
        entry.kind == Entry::Kind::members ? encode_configuration(entry.members) : entry.command;
    made[i].term = entry.term;
    made[i].type = entry.kind == Entry::Kind::command   ? RAFT_COMMAND
                   : entry.kind == Entry::Kind::barrier ? RAFT_BARRIER
                                                        : RAFT_CHANGE;
    made[i].buf.len = block.size() - offsets.back();
    block.resize((block.size() + 8) / 8 * 8);
  }
  auto* batch = static_cast<char*>(to_library(block).base);
  for (std::size_t i = 0; i < entries.size(); ++i) {
    made[i].buf.base = batch + offsets[i];
    made[i].batch = batch;
  }
  return made;
}

raft_message to_library(NodeId from, const Message& message) {
  raft_message made{};
  made.server_id = raw(from);
  std::visit([&](const auto& body) { fill(made, message.term, body); }, message.body);
  return made;
}

std::string_view from_library(const raft_buffer& buffer) {
  return {static_cast<const char*>(buffer.base), buffer.len};
}

Members from_library(const raft_configuration& configuration) {
  Members members;
  for (unsigned i = 0; i < configuration.n; ++i) {
    const raft_server& server = configuration.servers[i];
    members.push_back({NodeId{server.id}, server.role == RAFT_VOTER});
  }
  return members;
}

Entry from_library(const raft_entry& entry) {
  switch (entry.type) {
    case RAFT_COMMAND:
      return {entry.term, Entry::Kind::command, std::string(from_library(entry.buf))};
    case RAFT_CHANGE:
      return {entry.term, Entry::Kind::members, {}, decode_configuration(from_library(entry.buf))};
    default:
      return {entry.term, Entry::Kind::barrier};
  }
}

Message from_library(const raft_message& message) {
  switch (message.type) {
    case RAFT_IO_APPEND_ENTRIES:
      return from_library(message.append_entries);
    case RAFT_IO_INSTALL_SNAPSHOT:
      return from_library(message.install_snapshot);
    case RAFT_IO_APPEND_ENTRIES_RESULT: {
      const auto& result = message.append_entries_result;
      return {result.term, Appended{result.rejected, result.last_log_index}};
    }
    case RAFT_IO_REQUEST_VOTE: {
      const auto& request = message.request_vote;
      return {request.term, RequestVote{request.last_log_index, request.last_log_term,
                                        request.pre_vote, request.disrupt_leader}};
    }
    default: {
      FAWN_CHECK(message.type == RAFT_IO_REQUEST_VOTE_RESULT);
      const auto& result = message.request_vote_result;
      return {result.term, Vote{result.vote_granted, result.pre_vote == raft_tribool_true}};
    }
  }
}

}  // namespace fawn::actors::consensus
