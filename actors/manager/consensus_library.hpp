#pragma once

extern "C" {
#include <raft.h>
}

#include "actors/manager/consensus_messages.hpp"

/// Between libraft's structures and ours. What is made for libraft comes from its heap, and
/// belongs to it once it has been handed over.
namespace fawn::actors::consensus {

/// libraft wants a distinct address for each member; Fawn routes by id.
std::string address_of(NodeId id);

raft_buffer to_library(std::string_view bytes);
raft_configuration to_library(const Members& members);
raft_snapshot* to_library(const Snapshot& snapshot);
/// Null if there are none.
raft_entry* to_library(const std::vector<Entry>& entries);
/// Without the sender's address. An Append's snapshot is left out.
raft_message to_library(NodeId from, const Message& message);

std::string_view from_library(const raft_buffer& buffer);
Members from_library(const raft_configuration& configuration);
Entry from_library(const raft_entry& entry);
Message from_library(const raft_message& message);

/// Functions for the tables of libraft, which call a method of the object in
/// the table's `impl` or `data`.
template <auto Method>
struct Thunk;

template <class Owner, class Return, class... Arguments, Return (Owner::*Method)(Arguments...)>
struct Thunk<Method> {
  static Return io(raft_io* table, Arguments... arguments) {
    return (static_cast<Owner*>(table->impl)->*Method)(arguments...);
  }
  static Return fsm(raft_fsm* table, Arguments... arguments) {
    return (static_cast<Owner*>(table->data)->*Method)(arguments...);
  }
};

}  // namespace fawn::actors::consensus
