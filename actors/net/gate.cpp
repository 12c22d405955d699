#include "actors/net/gate.hpp"

#include "actors/access/secret.hpp"

namespace fawn::actors {
namespace {

using Rights = Gate::Rights;

Error denied(std::string why) {
  return {ErrorCode::invalid_argument, std::move(why)};
}

Error wrong_port(const Address& right) {
  return denied("this is a memcached port; the node's own is " + right.text());
}

Rights needed_for(schema::Command::Reader command) {
  return command.isRemove() || command.isConfigure() || command.isAcceptLoss() || command.isFlush()
             ? Rights::administer
             : Rights::node;
}

Rights needed_for(schema::Request::Reader request) {
  return request.isRoutes()    ? Rights::data
         : request.isCommand() ? needed_for(request.getCommand())
                               : Rights::administer;
}

Rights needed_for(schema::Message::Reader message) {
  switch (message.which()) {
    case schema::Message::CALLS: {
      // Forwarded calls name their own writes, and pass the limit on values.
      const auto calls = message.getCalls();
      return calls.getForwarded() || calls.getRelay() ? Rights::node : Rights::data;
    }
    case schema::Message::SCAN:
      return Rights::data;
    case schema::Message::REQUEST:
      return needed_for(message.getRequest());
    default:
      return Rights::node;
  }
}

}  // namespace

Result<Rights> Gate::admit(Door door, Credential credential, schema::Hello::Reader hello) const {
  const bool as_node = door == Door::dialled || hello.hasAddress();
  if (as_node && door == Door::client_port) {
    return wrong_port(node_address);
  }
  if (as_node && certificates && credential != Credential::node) {
    return denied("only a node's certificate can act as a node");
  }
  if (door != Door::dialled && !password.empty() && credential < Credential::admin) {
    if (hello.getPassword().size() == 0) {
      return denied("a password is needed; give --password-file");
    }
    if (!secrets_equal(view_of(hello.getPassword()), password)) {
      return denied("the password is wrong");
    }
  }
  if (as_node) {
    return Rights::node;
  }
  return door == Door::node_port && (!certificates || credential >= Credential::admin)
             ? Rights::administer
             : Rights::data;
}

Result<> Gate::permit(Door door, Rights rights, schema::Message::Reader message) const {
  if (rights == Rights::node) {
    return {};
  }
  const Rights needed = needed_for(message);
  if (rights >= needed) {
    return {};
  }
  return door == Door::client_port ? wrong_port(node_address)
         : needed == Rights::node  ? denied("only a node may send that")
                                   : denied("that needs an administrator's certificate");
}

}  // namespace fawn::actors
