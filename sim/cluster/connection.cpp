#include "sim/cluster/connection.hpp"

#include <fmt/format.h>

#include <utility>

#include "actors/client/client.hpp"
#include "actors/item/number.hpp"
#include "actors/item/options.hpp"

namespace fawn::sim {
namespace {

using Kind = Request::Kind;
using Status = Request::Status;
using actors::Operation;
using actors::Outcome;

std::string meta_command(const Request& request, std::chrono::seconds lifetime) {
  const auto store = [&](const std::string& mode) {
    return fmt::format("ms {} {} c T{} {}\r\n{}\r\n", request.key, request.value.size(),
                       lifetime.count(), mode, request.value);
  };
  switch (request.kind) {
    case Kind::get:
      return fmt::format("mg {} v c\r\n", request.key);
    case Kind::set:
      return store("MS");
    case Kind::add:
      return store("ME");
    case Kind::append:
      return store("MA");
    case Kind::cas:
      return store(fmt::format("C{}", request.cas));
    case Kind::erase:
      return fmt::format("md {}\r\n", request.key);
    case Kind::incr:
      return fmt::format("ma {} v c D{}\r\n", request.key, request.delta);
    case Kind::flush:
      break;
  }
  return "flush_all\r\n";
}

std::optional<Status> meta_status(std::string_view line) {
  static constexpr std::pair<std::string_view, Status> replies[] = {
      {"VA ", Status::ok},
      {"HD", Status::ok},
      {"OK", Status::ok},
      {"EN", Status::not_found},
      {"NF", Status::not_found},
      {"NS", Status::not_stored},
      {"EX", Status::exists},
      {"CLIENT_ERROR cannot increment", Status::not_numeric},
      {"SERVER_ERROR outcome unknown", Status::unknown},
      {"SERVER_ERROR", Status::failed}};
  for (const auto& [start, status] : replies) {
    if (line.starts_with(start)) {
      return status;
    }
  }
  return std::nullopt;
}

std::uint64_t number_after(std::string_view line, std::string_view mark) {
  const std::size_t at = line.find(mark);
  return at == std::string_view::npos
             ? 0
             : actors::parse_number<std::uint64_t>(line.substr(at + mark.size())).value_or(0);
}

class MemcachedConnection final : public Connection, actors::Stream::Handler {
public:
  MemcachedConnection(World& world, actors::Address address, Duration timeout)
      : world_(world), address_(std::move(address)), timeout_(timeout) {}

  void send(Request request, std::chrono::seconds lifetime, Done done) override {
    if (!stream_) {
      stream_ = world_.network->connect(address_);
      stream_->set_handler(*this);
    }
    stream_->send(meta_command(request, lifetime));
    request_ = std::move(request);
    done_ = std::move(done);
    world_.director.after(timeout_, [this, number = ++sent_] {
      if (number == sent_ && done_) {
        hang_up(Status::unknown, "timed out");
      }
    });
  }

private:
  void on_bytes(std::string_view bytes) override {
    input_ += bytes;
    const std::size_t line_bytes = input_.find("\r\n");
    if (line_bytes == std::string::npos) {
      return;
    }
    const std::string line = input_.substr(0, line_bytes);
    const bool has_value = line.starts_with("VA ");
    const std::size_t value_bytes = has_value ? number_after(line, " ") : 0;
    const std::size_t reply_bytes = line_bytes + 2 + (has_value ? value_bytes + 2 : 0);
    if (input_.size() < reply_bytes) {
      return;
    }
    const auto status = meta_status(line);
    if (!status || !done_ || input_.size() > reply_bytes) {
      return world_.fail(
          fmt::format("{} answered out of turn: {}", address_.host, json_string(input_)));
    }
    if (has_value) {
      request_.value = input_.substr(line_bytes + 2, value_bytes);
    }
    request_.token = status == Status::ok ? number_after(line, " c") : 0;
    input_.clear();
    finish(*status, line);
  }

  void on_drained() override {}
  void on_end() override { hang_up(Status::unknown, "connection closed"); }
  void on_error(const Error& error) override {
    hang_up(error.code == ErrorCode::not_found ? Status::failed : Status::unknown, error.message);
  }

  void hang_up(Status status, const std::string& cause) {
    stream_.reset();
    input_.clear();
    if (done_) {
      finish(status, cause);
    }
  }

  void finish(Status status, const std::string& cause) {
    request_.status = status;
    request_.cause = request_.decided() ? "" : cause;
    std::exchange(done_, nullptr)(std::move(request_));
  }

  World& world_;
  actors::Address address_;
  Duration timeout_;
  std::unique_ptr<actors::Stream> stream_;
  std::string input_;
  Request request_;
  Done done_;
  std::uint64_t sent_ = 0;
};

Operation::Kind operation_kind(const Request& request) {
  switch (request.kind) {
    case Kind::get:
      return Operation::Kind::get;
    case Kind::add:
      return Operation::Kind::add;
    case Kind::erase:
      return Operation::Kind::erase;
    case Kind::incr:
      return request.redis ? Operation::Kind::add_integer : Operation::Kind::increment;
    case Kind::append:
      return Operation::Kind::append;
    default:
      return Operation::Kind::set;
  }
}

std::uint32_t operation_options(const Request& request) {
  if (request.redis) {
    return request.creates() ? actors::option::or_create : actors::option::return_old;
  }
  return request.kind == Kind::cas ? actors::option::compare : 0;
}

Status request_status(Outcome::Status status) {
  switch (status) {
    case Outcome::Status::ok:
      return Status::ok;
    case Outcome::Status::not_found:
      return Status::not_found;
    case Outcome::Status::exists:
      return Status::exists;
    case Outcome::Status::not_stored:
      return Status::not_stored;
    case Outcome::Status::not_numeric:
      return Status::not_numeric;
    case Outcome::Status::unknown:
      return Status::unknown;
    default:
      return Status::failed;
  }
}

class NativeConnection final : public Connection {
public:
  NativeConnection(World& world, actors::Address address, Duration timeout)
      : world_(world), client_(world.director, *world.network, std::move(address), timeout) {}

  void send(Request request, std::chrono::seconds lifetime, Done done) override {
    const auto expiry = (world_.director.wall_time() + lifetime).time_since_epoch();
    const Operation operation{
        .kind = operation_kind(request),
        .key = request.key,
        .value = request.value,
        .options = operation_options(request),
        .cas = request.cas,
        .delta = request.delta,
        .expires_ms = lifetime.count() == 0 ? 0 : expiry / std::chrono::milliseconds(1)};
    client_.call(operation,
                 [request = std::move(request), done = std::move(done)](Outcome outcome) mutable {
                   request.status = request_status(outcome.status);
                   request.token = request.status == Status::ok ? outcome.cas : 0;
                   if (request.returns_old() && (outcome.marks & actors::mark::found) != 0) {
                     request.old = std::move(outcome.value);
                   } else if (request.returns_value() || !request.decided()) {
                     (request.decided() ? request.value : request.cause) = std::move(outcome.value);
                   }
                   done(std::move(request));
                 });
  }

private:
  World& world_;
  actors::Client client_;
};

}  // namespace

std::unique_ptr<Connection> memcached_connection(World& world, actors::Address address,
                                                 Duration timeout) {
  return std::make_unique<MemcachedConnection>(world, std::move(address), timeout);
}

std::unique_ptr<Connection> native_connection(World& world, actors::Address address,
                                              Duration timeout) {
  return std::make_unique<NativeConnection>(world, std::move(address), timeout);
}

}  // namespace fawn::sim
