// Makes each interface a typed CAF actor.

#include "actors/interfaces.hpp"

#include <caf/allowed_unsafe_message_type.hpp>

#include "actors/runtime/pinned.hpp"

// CAF calls a message unsafe if it cannot leave the process. Only the Packets inside ours do.
// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a type.
#define FAWN_INTERFACE(Message)                                                            \
  CAF_ALLOW_UNSAFE_MESSAGE_TYPE(fawn::actors::Message)                                     \
  namespace fawn::actors {                                                                 \
  template ActorRef<Message> spawn(ActorSystem&, store::Executor&,                         \
                                   std::unique_ptr<Behavior<Message>>, store::Callback<>); \
  }
// NOLINTEND(bugprone-macro-parentheses)
FAWN_INTERFACE(FrontendMessage)
FAWN_INTERFACE(HeartbeatMessage)
FAWN_INTERFACE(LeaseMessage)
FAWN_INTERFACE(ManagerMessage)
FAWN_INTERFACE(MemberMessage)
FAWN_INTERFACE(NodeMessage)
FAWN_INTERFACE(StorageMessage)
FAWN_INTERFACE(VidMessage)
