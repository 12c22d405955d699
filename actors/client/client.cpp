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

  Impl(store::Executor& executor, Network& network, Address address, store::Duration timeout,
       std::string password)
      : executor_(executor),
        network_(network),
        address_(std::move(address)),
        timeout_(timeout),
        password_(std::move(password)) {}

  std::uint64_t next_id() { return ++last_id_; }
  bool connected() const { return channel_ && greeted_; }
  ClusterId cluster() const { return cluster_; }
  void expect(ClusterId cluster) { expected_ = cluster; }
  void disconnect() { fail_all({ErrorCode::unavailable, "the connection was closed"}, greeted_); }

  /// `changes` says whether a request that goes unanswered may have had an effect. `reply` is
  /// called again until `receipts` have come.
  void exchange(std::uint64_t id, const Packet& packet, bool changes, Reply reply,
                std::size_t receipts = 0) {
    if (!channel_) {
      connect();
    }
    pending_[id] = {greeted_ ? Packet() : packet, changes, std::move(reply), receipts,
                    executor_.now() + timeout_};
    if (greeted_) {
      channel_->send({NodeId::none, NodeId::none, packet});
    }
    watch_oldest();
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
    Packet unsent;
    bool changes = false;
    Reply reply;
    std::size_t receipts_due = 0;
    store::Instant deadline;
  };

  void connect() {
    greeted_ = false;
    channel_ = std::make_unique<Channel>(
        network_.connect(address_),
        Channel::Handlers{[this](Frame& frame) { on_message(frame.packet.message()); },
                          [this](const Error& error) { fail_all(error, greeted_); }});
    PacketBuilder hello(password_.size());
    hello.message().initHello().setPassword(data_of(password_));
    channel_->send({NodeId::none, NodeId::none, hello.finish()});
  }

  void watch_oldest() {
    if (pending_.empty() || std::exchange(watching_, true)) {
      return;
    }
    executor_.after(pending_.begin()->second.deadline - executor_.now(), lifetime_.guard([this] {
      watching_ = false;
      if (!pending_.empty() && pending_.begin()->second.deadline <= executor_.now()) {
        const auto waited = std::chrono::duration_cast<Milliseconds>(timeout_).count();
        fail_all({ErrorCode::unavailable, fmt::format("no answer within {} ms", waited)}, greeted_);
      }
      watch_oldest();
    }));
  }

  void on_message(schema::Message::Reader message) {
    if (message.isGoodbye()) {
      // It refuses one request, and those before that one may be under way.
      const Error error = decode(message.getGoodbye());
      const bool all_refused = error.code == ErrorCode::invalid_argument && pending_.size() == 1;
      return fail_all(error, greeted_ && !all_refused);
    }
    // Requests wait for the greeting, so that a failure to connect is known to have changed
    // nothing.
    if (message.isHello() && !greeted_) {
      cluster_ = ClusterId{message.getHello().getCluster()};
      if (expected_ != ClusterId::none && cluster_ != expected_) {
        return fail_all({ErrorCode::unavailable, "it belongs to another cluster"}, false);
      }
      greeted_ = true;
      channel_->open(frame_bytes_max);
      for (auto& [id, pending] : pending_) {
        channel_->send({NodeId::none, NodeId::none, std::exchange(pending.unsent, {})});
      }
      return;
    }
    const std::uint64_t id = message.isResponse()   ? message.getResponse().getId()
                             : message.isReceipts() ? message.getReceipts().getBatch()
                             : message.isRefusal()  ? message.getRefusal().getBatch()
                             : message.isPage()     ? message.getPage().getId()
                                                    : 0;
    const auto pending = pending_.find(id);
    if (pending == pending_.end()) {
      return;
    }
    std::size_t& due = pending->second.receipts_due;
    if (message.isReceipts() && message.getReceipts().getReceipts().size() < due) {
      due -= message.getReceipts().getReceipts().size();
      pending->second.reply(message);
    } else {
      pending_.extract(pending).mapped().reply(message);
    }
  }

  void fail_all(const Error& error, bool maybe_taken) {
    channel_.reset();
    const bool unreachable = error.code == ErrorCode::not_found || error.code == ErrorCode::io;
    for (auto& [id, pending] : std::exchange(pending_, {})) {
      const bool unknown = maybe_taken && pending.changes;
      const Error failure{
          unknown       ? ErrorCode::unknown_outcome
          : unreachable ? ErrorCode::unavailable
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
  std::string password_;
  std::unique_ptr<Channel> channel_;
  ClusterId cluster_{};
  ClusterId expected_{};
  bool watching_ = false;
  bool greeted_ = false;
  std::uint64_t last_id_ = 0;
  std::map<std::uint64_t, Pending> pending_;
  store::Lifetime lifetime_;
};

namespace {

Result<> nothing(schema::Response::Reader /*response*/) {
  return {};
}

}  // namespace

Client::Client(store::Executor& executor, Network& network, Address address,
               store::Duration timeout, std::string password)
    : impl_(std::make_unique<Impl>(executor, network, std::move(address), timeout,
                                   std::move(password))) {}

Client::~Client() = default;

bool Client::connected() const {
  return impl_->connected();
}

ClusterId Client::cluster() const {
  return impl_->cluster();
}

void Client::expect(ClusterId cluster) {
  impl_->expect(cluster);
}

void Client::disconnect() {
  impl_->disconnect();
}

void Client::call(const Operation& operation, const std::function<void(Outcome)>& done) {
  call(
      {&operation}, [done](std::size_t, Outcome outcome) { done(std::move(outcome)); },
      [done](const Error& error) {
        const bool unknown = error.code == ErrorCode::unknown_outcome;
        done({unknown ? Outcome::Status::unknown : Outcome::Status::failed, error.message});
      });
}

void Client::call(const std::vector<const Operation*>& operations,
                  std::function<void(std::size_t, Outcome)> each,
                  std::function<void(const Error&)> fail_rest) {
  std::size_t bytes = 0;
  bool changes = false;
  for (const Operation* operation : operations) {
    bytes += operation_bytes + operation->key.size() + operation->value.size();
    changes = changes || operation->kind != Operation::Kind::get;
  }
  const std::uint64_t id = impl_->next_id();
  PacketBuilder builder(bytes);
  auto calls = builder.message().initCalls();
  calls.setBatch(id);
  auto encoded = calls.initOperations(operations.size());
  for (capnp::uint i = 0; i < encoded.size(); ++i) {
    encode(*operations[i], encoded[i]);
  }
  auto reply = [each = std::move(each), fail_rest = std::move(fail_rest),
                count = operations.size()](const Result<schema::Message::Reader>& message) {
    if (!message || !message->isReceipts()) {
      return fail_rest(message ? Error{ErrorCode::unavailable, "the node is overloaded or stopping"}
                               : message.error());
    }
    for (const auto receipt : message->getReceipts().getReceipts()) {
      if (receipt.getIndex() < count) {
        each(receipt.getIndex(), decode(receipt).outcome);
      }
    }
  };
  impl_->exchange(id, builder.finish(), changes, std::move(reply), operations.size());
}

void Client::routes(Epoch known, store::Callback<Routes> done) {
  impl_->request([known](auto out) { out.setRoutes(raw(known)); },
                 [](auto in) { return decode(in.getRoutes()); }, std::move(done));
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
  const auto read = [](auto in) { return decode_all<NodeReport>(in.getSurvey()); };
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
