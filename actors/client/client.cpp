#include "actors/client/client.hpp"

#include <fmt/core.h>

#include "actors/net/channel.hpp"
#include "actors/wire/cluster.hpp"
#include "actors/wire/items.hpp"
#include "actors/wire/scan.hpp"

namespace fawn::actors {

class Client::Impl {
public:
  using Reply = store::Callback<schema::Message::Reader>;

  Impl(store::Executor& executor, Network& network, Address address, store::Duration timeout)
      : executor_(executor), network_(network), address_(std::move(address)), timeout_(timeout) {}

  std::uint64_t next_id() { return ++last_id_; }

  /// `changes` says whether a request that goes unanswered may have had an effect.
  void exchange(std::uint64_t id, const Packet& packet, bool changes, Reply reply) {
    if (!channel_) {
      connect();
    }
    pending_[id] = {packet, changes, std::move(reply)};
    if (greeted_) {
      channel_->send({NodeId::none, NodeId::none, packet});
    }
    executor_.after(timeout_, lifetime_.guard([this, id] {
      if (pending_.contains(id)) {
        const auto waited = std::chrono::duration_cast<Milliseconds>(timeout_).count();
        fail_all({ErrorCode::unavailable, fmt::format("no answer within {} ms", waited)});
      }
    }));
  }

  /// Sends the Request that `fill` makes, and gives `done` what `read` makes of the Response.
  template <class T, class Fill, class Read>
  void request(Fill fill, Read read, store::Callback<T> done) {
    const std::uint64_t id = next_id();
    PacketBuilder builder;
    auto request = builder.message().initRequest();
    request.setId(id);
    fill(request);
    const bool changes = request.isCommand();
    exchange(id, builder.finish(), changes,
             [read, done = std::move(done)](const Result<schema::Message::Reader>& message) {
               if (!message) {
                 return done(message.error());
               }
               const auto response = message->getResponse();
               response.isFailure() ? done(decode(response.getFailure())) : done(read(response));
             });
  }

private:
  struct Pending {
    Packet packet;
    bool changes = false;
    Reply reply;
  };

  void connect() {
    PacketBuilder hello;
    hello.message().initHello();
    greeted_ = false;
    channel_ = std::make_unique<Channel>(
        network_.connect(address_), hello.finish(),
        Channel::Handlers{[this](Frame& frame) { on_message(frame.packet.message()); },
                          [this](const Error& error) { fail_all(error); }});
  }

  void on_message(schema::Message::Reader message) {
    if (message.isGoodbye()) {
      return fail_all(decode(message.getGoodbye()));
    }
    // Requests wait for the greeting, so that a failure to connect is known to have changed
    // nothing.
    if (message.isHello() && !std::exchange(greeted_, true)) {
      channel_->open();
      for (const auto& [id, pending] : pending_) {
        channel_->send({NodeId::none, NodeId::none, pending.packet});
      }
      return;
    }
    const std::uint64_t id = message.isResponse()   ? message.getResponse().getId()
                             : message.isReceipts() ? message.getReceipts().getBatch()
                             : message.isRefusal()  ? message.getRefusal().getBatch()
                             : message.isPage()     ? message.getPage().getId()
                                                    : 0;
    if (auto pending = pending_.extract(id)) {
      pending.mapped().reply(message);
    }
  }

  void fail_all(const Error& error) {
    channel_.reset();
    const bool refused = error.code == ErrorCode::invalid_argument;
    for (auto& [id, pending] : std::exchange(pending_, {})) {
      const bool unknown = greeted_ && pending.changes && !refused;
      const Error failure{
          unknown                              ? ErrorCode::unknown_outcome
          : error.code == ErrorCode::not_found ? ErrorCode::unavailable
                                               : error.code,
          fmt::format("{} {}: {}{}", greeted_ ? "at" : "cannot reach", address_.text(),
                      error.message, unknown ? "; the request may have been carried out" : "")};
      executor_.post(
          lifetime_.guard([reply = std::move(pending.reply), failure] { reply(failure); }));
    }
  }

  store::Executor& executor_;
  Network& network_;
  Address address_;
  store::Duration timeout_;
  std::unique_ptr<Channel> channel_;
  bool greeted_ = false;
  std::uint64_t last_id_ = 0;
  std::map<std::uint64_t, Pending> pending_;
  store::Lifetime lifetime_;
};

namespace {

Outcome outcome_of(const Result<schema::Message::Reader>& message) {
  if (!message) {
    const bool unknown = message.error().code == ErrorCode::unknown_outcome;
    return {unknown ? Outcome::Status::unknown : Outcome::Status::failed, message.error().message};
  }
  if (!message->isReceipts() || message->getReceipts().getReceipts().size() != 1) {
    return {Outcome::Status::failed, "the cluster is overloaded"};
  }
  return decode(message->getReceipts().getReceipts()[0]).outcome;
}

Result<> nothing(schema::Response::Reader /*response*/) {
  return {};
}

}  // namespace

Client::Client(store::Executor& executor, Network& network, Address address,
               store::Duration timeout)
    : impl_(std::make_unique<Impl>(executor, network, std::move(address), timeout)) {}

Client::~Client() = default;

void Client::call(const Operation& operation, std::function<void(Outcome)> done) {
  const std::uint64_t id = impl_->next_id();
  PacketBuilder builder(operation_bytes + operation.key.size() + operation.value.size());
  auto calls = builder.message().initCalls();
  calls.setBatch(id);
  encode(operation, calls.initOperations(1)[0]);
  impl_->exchange(id, builder.finish(), operation.kind != Operation::Kind::get,
                  [done = std::move(done)](const auto& message) { done(outcome_of(message)); });
}

void Client::scan(const ScanRequest& request, store::Callback<ScanPage> done) {
  const std::uint64_t id = impl_->next_id();
  PacketBuilder builder;
  auto scan = builder.message().initScan();
  scan.setId(id);
  encode(request, scan);
  impl_->exchange(id, builder.finish(), false,
                  [done = std::move(done)](const Result<schema::Message::Reader>& message) {
                    message ? done(decode(message->getPage())) : done(message.error());
                  });
}

void Client::fetch_map(store::Callback<ClusterMap> done) {
  impl_->request([](auto out) { out.setMap(); }, [](auto in) { return decode(in.getMap()); },
                 std::move(done));
}

void Client::submit(const Command& command, store::Callback<> done) {
  impl_->request([&](auto out) { encode(command, out.initCommand()); }, nothing, std::move(done));
}

void Client::survey(std::uint64_t verification, store::Callback<Survey> done) {
  const auto read = [](schema::Response::Reader in) {
    Survey survey;
    decode_all(in.getSurvey(), survey);
    return survey;
  };
  impl_->request([&](auto out) { out.setSurvey(verification); }, read, std::move(done));
}

void Client::identify(store::Callback<Profile> done) {
  impl_->request([](auto out) { out.setIdentify(); },
                 [](auto in) { return decode(in.getProfile()); }, std::move(done));
}

void Client::invite(const std::vector<Address>& seeds, NodeId replaces, store::Callback<> done) {
  const auto fill = [&](schema::Request::Builder out) {
    auto invite = out.initInvite();
    encode_all(seeds, invite.initSeeds(seeds.size()));
    invite.setReplaces(raw(replaces));
  };
  impl_->request(fill, nothing, std::move(done));
}

}  // namespace fawn::actors
