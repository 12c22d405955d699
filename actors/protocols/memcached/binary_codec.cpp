#include "actors/protocols/memcached/codecs.hpp"

#include <array>
#include <boost/endian/buffers.hpp>
#include <cstring>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"

namespace fawn::actors::memcached {
namespace binary {
namespace {

using Kind = Operation::Kind;
using Status = Outcome::Status;
using Big16 = boost::endian::big_uint16_buf_t;
using Big32 = boost::endian::big_uint32_buf_t;
using Big64 = boost::endian::big_uint64_buf_t;

struct Header {
  char magic;
  std::uint8_t opcode;
  Big16 key_bytes;
  std::uint8_t extras_bytes;
  std::uint8_t data_type;
  Big16 status;
  Big32 body_bytes;
  Big32 opaque;
  Big64 cas;
};
static_assert(sizeof(Header) == 24);

template <class Field>
Field read(std::string_view bytes, std::size_t offset) {
  Field field;
  std::memcpy(&field, bytes.data() + offset, sizeof field);
  return field;
}

template <class Field>
std::string_view bytes_of(const Field& field) {
  return {reinterpret_cast<const char*>(&field), sizeof field};
}

enum class Verb : std::uint8_t {
  unknown,
  get,
  get_and_touch,
  touch,
  store,
  concatenate,
  count,
  erase,
  flush,
  stat,
  noop,
  version,
  quit,
  list_mechanisms,
  authenticate
};

struct Opcode {
  Verb verb = Verb::unknown;
  Kind kind = Kind::get;
  std::uint8_t extras_bytes = 0;
  bool quiet = false;
  bool returns_key = false;
};

constexpr std::array<Opcode, 256> opcodes = [] {
  std::array<Opcode, 256> table{};
  const auto pair = [&table](int loud, int quiet, Opcode opcode) {
    table[loud] = opcode;
    opcode.quiet = true;
    table[quiet] = opcode;
  };
  pair(0x00, 0x09, {Verb::get, Kind::get});
  pair(0x0c, 0x0d, {Verb::get, Kind::get, 0, false, true});
  pair(0x1d, 0x1e, {Verb::get_and_touch, Kind::fetch, 4});
  pair(0x23, 0x24, {Verb::get_and_touch, Kind::fetch, 4, false, true});
  pair(0x01, 0x11, {Verb::store, Kind::set, 8});
  pair(0x02, 0x12, {Verb::store, Kind::add, 8});
  pair(0x03, 0x13, {Verb::store, Kind::replace, 8});
  pair(0x04, 0x14, {Verb::erase, Kind::erase});
  pair(0x05, 0x15, {Verb::count, Kind::increment, 20});
  pair(0x06, 0x16, {Verb::count, Kind::decrement, 20});
  pair(0x07, 0x17, {Verb::quit});
  pair(0x08, 0x18, {Verb::flush});
  pair(0x0e, 0x19, {Verb::concatenate, Kind::append});
  pair(0x0f, 0x1a, {Verb::concatenate, Kind::prepend});
  table[0x0a] = {Verb::noop};
  table[0x0b] = {Verb::version};
  table[0x10] = {Verb::stat};
  table[0x1c] = {Verb::touch, Kind::touch, 4};
  table[0x20] = {Verb::list_mechanisms};
  table[0x21] = table[0x22] = {Verb::authenticate};
  return table;
}();

struct Response {
  std::uint16_t status = 0;
  std::string_view value;
  std::string_view key;
  std::string_view extras;
  std::uint64_t cas = 0;
};

constexpr Response not_found{0x01, "Not found"};
constexpr Response exists{0x02, "Data exists for key."};
constexpr Response too_large{0x03, "Too large."};
constexpr Response invalid{0x04, "Invalid arguments"};
constexpr Response not_stored{0x05, "Not stored."};
constexpr Response not_numeric{0x06, "Non-numeric server-side value for incr or decr"};
constexpr Response unauthenticated{0x20, "Auth failure."};
constexpr Response unknown_command{0x81, "Unknown command"};
constexpr std::string_view malformed_packet_cause = "a binary memcached command is malformed";
constexpr std::uint16_t out_of_memory = 0x82;
constexpr std::uint16_t internal_error = 0x84;
constexpr std::uint16_t temporary_failure = 0x86;

void append_response(const Request::Form& form, const Response& response, std::string& output) {
  const Header header{'\x81',
                      form.command,
                      Big16(response.key.size()),
                      static_cast<std::uint8_t>(response.extras.size()),
                      0,
                      Big16(response.status),
                      Big32(response.extras.size() + response.key.size() + response.value.size()),
                      Big32(form.opaque),
                      Big64(response.cas)};
  output.append(bytes_of(header)).append(response.extras).append(response.key);
  output.append(response.value);
}

/// A quiet command answers only when it fails.
std::string packet(const Request::Form& form, const Response& response) {
  std::string bytes;
  if (!form.quiet || response.status != 0) {
    append_response(form, response, bytes);
  }
  return bytes;
}

bool takes_value(Verb verb) {
  return verb == Verb::store || verb == Verb::concatenate || verb == Verb::authenticate;
}

bool is_sasl(Verb verb) {
  return verb == Verb::list_mechanisms || verb == Verb::authenticate;
}

/// PLAIN's message is the user to act as, the user's name and the password, with zeros between.
std::string_view plain_password(std::string_view message) {
  const std::size_t first = message.find('\0');
  const std::size_t second =
      first == std::string_view::npos ? first : message.find('\0', first + 1);
  return second == std::string_view::npos ? std::string_view() : message.substr(second + 1);
}

bool well_formed(const Opcode& opcode, std::size_t extras, std::size_t key, std::size_t value) {
  if (value != 0 && !takes_value(opcode.verb)) {
    return false;
  }
  switch (opcode.verb) {
    case Verb::flush:
      return key == 0 && (extras == 0 || extras == 4);
    case Verb::stat:
      return extras == 0;
    case Verb::noop:
    case Verb::version:
    case Verb::quit:
    case Verb::list_mechanisms:
      return key == 0 && extras == 0;
    default:
      return key != 0 && extras == opcode.extras_bytes;
  }
}

bool open_to_strangers(Verb verb, std::size_t request_bytes) {
  return (is_sasl(verb) || verb == Verb::version || verb == Verb::quit) &&
         request_bytes <= Login::request_bytes_max;
}

class BinaryCodec final : public Codec {
public:
  BinaryCodec(Context& context, Login& login) : context_(context), login_(login) {}

  Decoded decode(std::string_view input, Pipeline& pipeline) override {
    if (input.size() < sizeof(Header)) {
      return {.wanted = sizeof(Header)};
    }
    const auto header = read<Header>(input, 0);
    if (header.magic != binary_magic) {
      context_.note_refusal(malformed_packet_cause);
      return {.closes = true};
    }
    const Opcode& opcode = opcodes[header.opcode];
    const Request::Form form{
        .command = header.opcode, .quiet = opcode.quiet, .opaque = header.opaque.value()};
    const std::size_t extras = header.extras_bytes;
    const std::size_t key = header.key_bytes.value();
    const std::size_t body = header.body_bytes.value();
    const std::size_t whole = sizeof(Header) + body;
    const auto refuse = [&](const Response& response, bool closes) {
      pipeline.push_reply(packet(form, response));
      return Decoded{.consumed = whole, .closes = closes};
    };
    if (!login_.done() && !open_to_strangers(opcode.verb, whole)) {
      login_.note_refusal();
      return refuse(unauthenticated, true);
    }
    // Clients take an unknown SASL command to mean that they need no password.
    if (extras + key > body || opcode.verb == Verb::unknown ||
        (is_sasl(opcode.verb) && !login_.required())) {
      context_.note_refusal(extras + key > body ? malformed_packet_cause
                            : is_sasl(opcode.verb)
                                ? "a client asked for SASL, and there is no --password-file"
                                : "a binary memcached command is unknown");
      return refuse(unknown_command, extras + key > body);
    }
    if (!well_formed(opcode, extras, key, body - extras - key)) {
      context_.note_refusal(malformed_packet_cause);
      return refuse(invalid, true);
    }
    if (key > key_bytes_max) {
      context_.note_refusal("a binary memcached command has a key of over 250 bytes");
      return refuse(invalid, false);
    }
    if (body - extras - key > context_.value_bytes_max()) {
      context_.count_too_large();
      return refuse(too_large, false);
    }
    if (input.size() < whole) {
      return {.wanted = whole};
    }
    const std::string_view bytes = input.substr(sizeof(Header), body);
    take({form, bytes.substr(0, extras), bytes.substr(extras, key), bytes.substr(extras + key),
          header.cas.value()},
         pipeline);
    return {.consumed = whole, .closes = opcode.verb == Verb::quit};
  }

  std::string last_words(std::string_view cause) const override {
    return packet({}, {out_of_memory, cause});
  }

  void encode(const Request& request, std::string& output) override {
    context_.count(request);
    const Opcode& opcode = opcodes[request.form.command];
    const Outcome& outcome = request.outcome;
    const bool gets = opcode.verb == Verb::get || opcode.verb == Verb::get_and_touch;
    if (opcode.quiet && outcome.status == (gets ? Status::not_found : Status::ok)) {
      return;
    }
    const std::string_view key = opcode.returns_key ? request.operation.key : std::string_view();
    if (outcome.status != Status::ok) {
      return encode_refusal(request, key, output);
    }
    const Big32 flags(outcome.flags);
    Big64 number(0);
    Response response{.key = key, .cas = opcode.verb == Verb::erase ? 0 : outcome.cas};
    if (gets || opcode.verb == Verb::touch) {
      response.extras = bytes_of(flags);
      response.value = outcome.value;
    } else if (opcode.verb == Verb::count) {
      number = parse_number<std::uint64_t>(outcome.value).value_or(0);
      response.value = bytes_of(number);
    }
    append_response(request.form, response, output);
  }

private:
  /// A whole request that is well formed.
  struct Packet {
    Request::Form form;
    std::string_view extras;
    std::string_view key;
    std::string_view value;
    std::uint64_t cas = 0;
  };

  void take(const Packet& request, Pipeline& pipeline) {
    switch (opcodes[request.form.command].verb) {
      case Verb::flush:
        return flush(request, pipeline);
      case Verb::stat:
        return statistics(request, pipeline);
      case Verb::version:
        return pipeline.push_reply(packet(request.form, {.value = protocol_version}));
      case Verb::noop:
      case Verb::quit:
        return pipeline.push_reply(packet(request.form, {}));
      case Verb::list_mechanisms:
        return pipeline.push_reply(packet(request.form, {.value = "PLAIN"}));
      case Verb::authenticate:
        return pipeline.push_reply(packet(request.form, authenticate(request)));
      default:
        return call(request, pipeline);
    }
  }

  Response authenticate(const Packet& request) {
    const bool right = login_.offer(request.key == "PLAIN" ? plain_password(request.value) : "");
    return right ? Response{.value = "Authenticated"} : unauthenticated;
  }

  void call(const Packet& source, Pipeline& pipeline) {
    const Opcode& opcode = opcodes[source.form.command];
    auto request = pipeline.draft(opcode.kind, source.key);
    request->form = source.form;
    Operation& operation = request->operation;
    operation.value = source.value;
    operation.cas = source.cas;
    operation.options = source.cas != 0 ? option::compare : 0;
    const auto deadline_at = [&](std::size_t offset) {
      return context_.deadline_ms(read<Big32>(source.extras, offset).value());
    };
    if (opcode.verb == Verb::store) {
      // With a token, all three are the same compare-and-swap.
      operation.kind = source.cas != 0 ? Kind::set : opcode.kind;
      operation.flags = read<Big32>(source.extras, 0).value();
      operation.expires_ms = deadline_at(4);
    } else if (opcode.verb == Verb::get_and_touch || opcode.verb == Verb::touch) {
      operation.options = option::set_expiry;
      operation.expires_ms = deadline_at(0);
    } else if (opcode.verb == Verb::count) {
      operation.delta = read<Big64>(source.extras, 0).value();
      operation.initial = read<Big64>(source.extras, 8).value();
      // An expiry of all ones asks that an absent counter not be created.
      if (read<Big32>(source.extras, 16).value() != 0xffffffff) {
        operation.options |= option::vivify;
        operation.vivify_expires_ms = deadline_at(16);
      }
    }
    pipeline.push(std::move(request));
  }

  void flush(const Packet& request, Pipeline& pipeline) {
    const std::int64_t delay = request.extras.empty() ? 0 : read<Big32>(request.extras, 0).value();
    pipeline.push_barrier([this, delay, form = request.form](const Pipeline::Reply& done) {
      context_.flush_all(delay, [done, form](const Result<>& result) {
        done(packet(form, result ? Response{} : Response{internal_error, result.error().message}));
      });
    });
  }

  void statistics(const Packet& request, Pipeline& pipeline) {
    pipeline.push_barrier(
        [this, group = std::string(request.key), form = request.form](const Pipeline::Reply& done) {
          context_.statistics(group, [done, form](const std::optional<Context::Figures>& figures) {
            std::string bytes;
            for (const auto& [name, value] : figures.value_or(Context::Figures{})) {
              append_response(form, {.value = value, .key = name}, bytes);
            }
            append_response(form, figures ? Response{} : not_found, bytes);
            done(bytes);
          });
        });
  }

  static void encode_refusal(const Request& request, std::string_view key, std::string& output) {
    const auto respond = [&](const Response& response) {
      append_response(request.form, response, output);
    };
    const Kind kind = request.operation.kind;
    switch (request.outcome.status) {
      case Status::not_found:
        return respond(key.empty() ? not_found : Response{.status = not_found.status, .key = key});
      case Status::exists:
        return respond(exists);
      case Status::not_stored:
        return respond(kind == Kind::add ? exists : kind == Kind::replace ? not_found : not_stored);
      case Status::not_numeric:
        return respond(not_numeric);
      case Status::too_large:
        return respond(too_large);
      case Status::failed:
        return respond({temporary_failure, cause_of_failure(request.outcome)});
      default:
        return respond({internal_error, cause_of_failure(request.outcome)});
    }
  }

  Context& context_;
  Login& login_;
};

}  // namespace
}  // namespace binary

std::unique_ptr<Codec> make_binary_codec(Context& context, Login& login) {
  return std::make_unique<binary::BinaryCodec>(context, login);
}

}  // namespace fawn::actors::memcached
