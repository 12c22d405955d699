#include "actors/protocols/memcached/codecs.hpp"

#include <fmt/core.h>
#include <kj/encoding.h>

#include <bitset>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"

namespace fawn::actors::memcached {
namespace {

using Kind = Operation::Kind;
using Status = Outcome::Status;

constexpr std::size_t words_max = 19;
constexpr std::size_t opaque_bytes_max = 32;
constexpr std::string_view bad_token = "CLIENT_ERROR bad token in command line format\r\n";

std::optional<std::string> decode_key(std::string_view base64) {
  const auto key = kj::decodeBase64(kj::arrayPtr(base64.data(), base64.size()));
  if (base64.size() % 4 != 0 || key.hadErrors || key.size() == 0) {
    return std::nullopt;
  }
  return std::string(key.begin(), key.end());
}

/// Reads the flags of one command into its request. Request::text gets the key as the client wrote
/// it and then the flags, whose order is the order of the reply's.
class FlagReader {
public:
  FlagReader(Request& request, const Context& context)
      : request_(request), operation_(request.operation), context_(context) {}

  /// The error reply, or nothing.
  std::string_view read(const Line& line, std::size_t first) {
    request_.text = line[1];
    std::string_view error;
    for (std::size_t index = first; index < line.size(); ++index) {
      const std::string_view flag = line[index];
      const auto letter = static_cast<unsigned char>(flag.front());
      if (letter >= seen_.size() || seen_[letter]) {
        return "CLIENT_ERROR duplicate flag\r\n";
      }
      if (known.find(flag.front()) == std::string_view::npos) {
        return "CLIENT_ERROR invalid flag\r\n";
      }
      seen_[letter] = true;
      request_.text.append(1, ' ').append(flag);
      if (const auto problem = read_flag(flag.front(), flag.substr(1)); !problem.empty()) {
        error = problem;
      }
    }
    return error;
  }

  bool has(char letter) const { return seen_[letter]; }
  char mode() const { return mode_; }
  bool opaque_too_long() const { return opaque_too_long_; }

private:
  static constexpr std::string_view known = "bcfhklqstuvCDFIJLMNOPRT";

  std::string_view read_flag(char letter, std::string_view token) {
    switch (letter) {
      case 'b':
        return read_key();
      case 'q':
        request_.form.quiet = true;
        return {};
      case 'O':
        opaque_too_long_ = token.size() >= opaque_bytes_max;
        return {};
      case 'I':
        operation_.options |= option::invalidate;
        return {};
      case 'M':
        mode_ = token.empty() ? '\0' : token.front();
        return token.size() == 1 ? "" : "CLIENT_ERROR incorrect length for M token\r\n";
      case 'C':
        operation_.options |= option::compare;
        return read_number(token, operation_.cas, bad_token);
      case 'F':
        return read_number(token, operation_.flags, bad_format);
      case 'D':
        return read_number(token, operation_.delta, "CLIENT_ERROR invalid numeric delta value\r\n");
      case 'J':
        return read_number(token, operation_.initial,
                           "CLIENT_ERROR invalid numeric initial value\r\n");
      case 'N':
      case 'R':
      case 'T':
        return read_time(letter, token);
      default:
        return {};
    }
  }

  std::string_view read_key() {
    auto key = decode_key(operation_.key);
    if (!key) {
      return "CLIENT_ERROR error decoding key\r\n";
    }
    operation_.key = *key;
    return {};
  }

  template <class Integer>
  static std::string_view read_number(std::string_view token, Integer& field,
                                      std::string_view error) {
    const auto number = parse_number<Integer>(token);
    field = number.value_or(0);
    return number ? "" : error;
  }

  /// These flags take effect in the order in which they are written.
  std::string_view read_time(char letter, std::string_view token) {
    const auto seconds = parse_number<std::int64_t>(token);
    if (!seconds) {
      return bad_token;
    }
    const std::int64_t time_ms = context_.deadline_ms(*seconds);
    if (letter == 'R') {
      operation_.recache_before_ms = time_ms;
      operation_.options |= has('T') ? option::claim_by_new_expiry : 0;
      return {};
    }
    operation_.vivify_expires_ms = time_ms;
    operation_.options |= letter == 'N' ? option::vivify : option::set_expiry;
    if (letter == 'T') {
      operation_.expires_ms = time_ms;
    }
    return {};
  }

  Request& request_;
  Operation& operation_;
  const Context& context_;
  std::bitset<127> seen_;
  char mode_ = '\0';
  bool opaque_too_long_ = false;
};

std::string_view finish_get(Operation& operation, const FlagReader& flags) {
  operation.options |= option::claim;
  if (flags.has('N') || flags.has('R') || flags.has('T')) {
    operation.kind = Kind::fetch;
  }
  return {};
}

std::string_view finish_set(Operation& operation, const FlagReader& flags) {
  constexpr std::string_view modes = "SEAPR";
  constexpr std::array kinds{Kind::set, Kind::add, Kind::append, Kind::prepend, Kind::replace};
  const std::size_t index = flags.has('M') ? modes.find(flags.mode()) : 0;
  if (index == std::string_view::npos) {
    return "CLIENT_ERROR invalid mode for ms M token\r\n";
  }
  operation.kind = kinds[index];
  if (operation.cas == 0 && (operation.kind == Kind::append || operation.kind == Kind::prepend)) {
    operation.options &= ~option::compare;
  }
  return {};
}

std::string_view finish_arithmetic(Operation& operation, const FlagReader& flags) {
  if (flags.mode() == 'D' || flags.mode() == '-') {
    operation.kind = Kind::decrement;
  } else if (flags.has('M') && flags.mode() != 'I' && flags.mode() != '+') {
    return "CLIENT_ERROR invalid mode for ma M token\r\n";
  }
  if (!flags.has('D')) {
    operation.delta = 1;
  }
  if (operation.cas == 0) {
    operation.options &= ~option::compare;
  }
  return {};
}

/// Fills in the request of an mg, ms, md or ma, which its kind tells apart. Returns the error
/// reply, or nothing.
std::string_view read_command(const Line& line, Request& request, const Context& context) {
  Operation& operation = request.operation;
  const Kind kind = operation.kind;
  if (line.size() < 2) {
    return unknown_command;
  }
  if (line[1].size() > key_bytes_max) {
    return bad_format;
  }
  if (line.size() > words_max) {
    return kind == Kind::get ? "CLIENT_ERROR options flags are too long\r\n"
                             : "CLIENT_ERROR options flags too long\r\n";
  }
  request.form.command = static_cast<std::uint8_t>(Command::meta);
  FlagReader flags(request, context);
  std::string_view error = flags.read(line, kind == Kind::set ? 3 : 2);
  if (!error.empty()) {
    return kind == Kind::get || kind == Kind::set ? error
                                                  : "CLIENT_ERROR invalid or duplicate flag\r\n";
  }
  if (kind == Kind::get) {
    error = finish_get(operation, flags);
  } else if (kind == Kind::set) {
    error = finish_set(operation, flags);
  } else if (kind == Kind::increment) {
    error = finish_arithmetic(operation, flags);
  }
  return error.empty() && flags.opaque_too_long() ? "CLIENT_ERROR opaque token too long\r\n"
                                                  : error;
}

Decoded decode_set(const Line& line, Context& context, Pipeline& pipeline) {
  const auto size = parse_number<std::uint64_t>(line[2]);
  if (!size) {
    refuse_command(line.size() < 2 ? unknown_command : bad_format, context, pipeline);
    return line.taken();
  }
  auto request = pipeline.draft(Kind::set, line[1]);
  if (const auto error = read_command(line, *request, context); !error.empty()) {
    refuse_command(error, context, pipeline);
    return line.taken_with_value(*size);
  }
  const Line::Value value = line.value(*size, context);
  if (value.bytes) {
    request->operation.value = *value.bytes;
    pipeline.push(std::move(request));
  } else if (!value.error.empty()) {
    refuse_command(value.error, context, pipeline);
  }
  return value.decoded;
}

void decode_debug(const Line& line, const Context& context, Pipeline& pipeline) {
  const auto key = line[2] == "b" ? decode_key(line[1]) : std::string(line[1]);
  if (!key || key->empty() || line[1].size() > key_bytes_max) {
    return refuse_command(bad_format, context, pipeline);
  }
  auto request = pipeline.draft(Kind::get, *key);
  request->form.command = static_cast<std::uint8_t>(Command::meta_debug);
  request->text = line[1];
  pipeline.push(std::move(request));
}

/// Writes the reply to an mg, ms, md or ma that did not end in an error.
class ReplyWriter {
public:
  ReplyWriter(const Request& request, const Context& context, std::string& output)
      : request_(request),
        outcome_(request.outcome),
        context_(context),
        output_(output),
        flags_(request.text),
        key_(take_word(flags_)),
        expires_ms_(outcome_.expires_ms) {}

  void write() {
    const bool found = outcome_.status == Status::ok;
    // `q` hides the usual reply: a miss of a get, or the success of anything else.
    if (request_.form.quiet && (gets() ? !found : found && !marked(mark::created))) {
      return;
    }
    const bool with_value = found && (gets() || counts()) && asked('v');
    if (with_value) {
      output_ += "VA ";
      append_number(output_, outcome_.value.size());
    } else {
      output_ += code();
    }
    std::string_view flags = flags_;
    for (auto flag = take_word(flags); !flag.empty(); flag = take_word(flags)) {
      write_flag(flag, found);
    }
    if (gets() && found) {
      output_.append(marked(mark::claimed) ? " Z" : "").append(marked(mark::stale) ? " X" : "");
      output_.append(marked(mark::won) ? " W" : "");
    }
    output_ += line_end;
    if (with_value) {
      output_.append(outcome_.value).append(line_end);
    }
  }

private:
  Kind kind() const { return request_.operation.kind; }
  bool gets() const { return kind() == Kind::get || kind() == Kind::fetch; }
  bool counts() const { return kind() == Kind::increment || kind() == Kind::decrement; }
  bool sets() const { return !gets() && !counts() && kind() != Kind::erase; }
  bool marked(std::uint8_t bit) const { return (outcome_.marks & bit) != 0; }

  bool asked(char letter) const {
    const std::array word{' ', letter};
    return flags_.find(word.data(), 0, word.size()) != std::string_view::npos;
  }

  std::string_view code() const {
    switch (outcome_.status) {
      case Status::ok:
        return "HD";
      case Status::not_found:
        return gets() ? "EN" : "NF";
      case Status::exists:
        return "EX";
      default:
        return "NS";
    }
  }

  void write_flag(std::string_view flag, bool found) {
    const char letter = flag.front();
    const bool describes = found && (gets() || counts());
    if (letter == 'O') {
      output_.append(1, ' ').append(flag);
    } else if (letter == 'k') {
      output_.append(" k").append(key_).append(asked('b') ? " b" : "");
    } else if (letter == 'c' && (describes || sets())) {
      write_number(letter, found ? outcome_.cas : 0);
    } else if (letter == 't' && describes) {
      write_number(letter, context_.seconds_until(expires_ms_));
    } else if (letter == 'T') {
      expires_ms_ = request_.operation.expires_ms;
    } else if (letter == 'N' && marked(mark::created)) {
      expires_ms_ = context_.deadline_ms(parse_number<std::int64_t>(flag.substr(1)).value_or(0));
    } else if (found && gets()) {
      write_item_flag(letter);
    }
  }

  void write_item_flag(char letter) {
    if (letter == 'f') {
      write_number(letter, outcome_.flags);
    } else if (letter == 's') {
      write_number(letter, outcome_.value.size());
    } else if (letter == 'h' || letter == 'l') {
      // Reads leave no trace, or each would be a replicated write.
      write_number(letter, 0);
    }
  }

  template <class Integer>
  void write_number(char letter, Integer number) {
    output_.append(1, ' ').append(1, letter);
    append_number(output_, number);
  }

  const Request& request_;
  const Outcome& outcome_;
  const Context& context_;
  std::string& output_;
  std::string_view flags_;
  std::string_view key_;
  std::int64_t expires_ms_;  ///< As it stands after the flags so far.
};

}  // namespace

bool is_meta(std::string_view name) {
  return name.size() == 2 && name[0] == 'm' &&
         std::string_view("gsdaen").find(name[1]) != std::string_view::npos;
}

Decoded decode_meta(const Line& line, Context& context, Pipeline& pipeline) {
  const char letter = line[0][1];
  if (letter == 's') {
    return decode_set(line, context, pipeline);
  }
  if (letter == 'n') {
    pipeline.push_reply("MN\r\n");
  } else if (letter == 'e') {
    decode_debug(line, context, pipeline);
  } else {
    const Kind kind = letter == 'g' ? Kind::get : letter == 'd' ? Kind::erase : Kind::increment;
    auto request = pipeline.draft(kind, line[1]);
    if (const auto error = read_command(line, *request, context); error.empty()) {
      pipeline.push(std::move(request));
    } else {
      refuse_command(error, context, pipeline);
    }
  }
  return line.taken();
}

void encode_meta(const Request& request, const Context& context, std::string& output) {
  const Outcome& outcome = request.outcome;
  if (append_error(outcome, output)) {
    return;
  }
  if (static_cast<Command>(request.form.command) == Command::meta) {
    ReplyWriter(request, context, output).write();
  } else if (outcome.status == Status::ok) {
    output += fmt::format("ME {} exp={} la=0 cas={} fetch=no cls=1 size={}\r\n", request.text,
                          context.seconds_until(outcome.expires_ms), outcome.cas,
                          request.operation.key.size() + outcome.value.size());
  } else {
    output += "EN\r\n";
  }
}

}  // namespace fawn::actors::memcached
