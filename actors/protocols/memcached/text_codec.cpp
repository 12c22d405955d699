#include "actors/protocols/memcached/codecs.hpp"

#include <fmt/core.h>

#include <cstring>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"
#include "actors/protocols/memcached/line.hpp"

namespace fawn::actors::memcached {
namespace {

using Kind = Operation::Kind;
using Status = Outcome::Status;

constexpr std::size_t line_bytes_max = 8192;
constexpr std::size_t retrieval_bytes_max = line_bytes_max + keys_max * (key_bytes_max + 1);
constexpr std::string_view bad_expiry = "CLIENT_ERROR invalid exptime argument\r\n";

bool is_retrieval(std::string_view name) {
  return name == "get" || name == "gets" || name == "gat" || name == "gats";
}

std::string too_many_keys() {
  return fmt::format("CLIENT_ERROR too many keys: the limit is {} in one request\r\n", keys_max);
}

/// Decodes one command that is neither a retrieval nor a meta command.
class CommandDecoder {
public:
  CommandDecoder(const Line& line, Context& context, Pipeline& pipeline)
      : line_(line),
        context_(context),
        pipeline_(pipeline),
        quiet_(line.back() == "noreply" && line.size() > 1) {}

  Decoded decode() {
    const std::string_view name = line_[0];
    if (const auto kind = storage_kind(name)) {
      return storage(*kind, name == "cas");
    }
    if (name == "delete" && has_words(2, 4)) {
      erase();
    } else if ((name == "incr" || name == "decr") && has_words(3, 4)) {
      arithmetic(name == "incr" ? Kind::increment : Kind::decrement);
    } else if (name == "touch" && has_words(3, 4)) {
      touch();
    } else if (name == "flush_all" && has_words(1, 3)) {
      flush_all();
    } else if ((name == "verbosity" || name == "cache_memlimit") && has_words(2, 3)) {
      parse_number<std::uint32_t>(line_[1]) ? acknowledge() : refuse(bad_format);
    } else if (name == "stats") {
      line_[1] == "cachedump" ? dump_slab() : statistics();
    } else if (name == "version") {
      pipeline_.push_reply(fmt::format("VERSION {}\r\n", protocol_version));
    } else if (name == "quit") {
      return {.closes = true};
    } else if (line_.back().starts_with("HTTP/")) {
      // A web page can make a browser post to this port, and its body must not run as commands.
      context_.note_refusal("a client spoke HTTP to the memcached port");
      return {.closes = true};
    } else {
      refuse_command(name == "shutdown" ? "ERROR: shutdown not enabled\r\n" : unknown_command,
                     context_, pipeline_);
    }
    return line_.taken();
  }

private:
  bool has_words(std::size_t least, std::size_t most) const {
    return least <= line_.size() && line_.size() <= most;
  }

  /// A client that says `noreply` reads nothing, so even an error would put it out of step.
  void refuse(std::string_view error) { refuse_command(error, context_, pipeline_, quiet_); }

  void acknowledge() {
    if (!quiet_) {
      pipeline_.push_reply("OK\r\n");
    }
  }

  /// Nothing, after an error reply, if the key is too long.
  std::unique_ptr<Request> draft(Kind kind, Command command) {
    if (line_[1].size() > key_bytes_max) {
      refuse(bad_format);
      return nullptr;
    }
    auto request = pipeline_.draft(kind, line_[1]);
    request->form = {.command = static_cast<std::uint8_t>(command), .quiet = quiet_};
    return request;
  }

  Decoded storage(Kind kind, bool compares) {
    const std::size_t words = compares ? 6 : 5;
    if (!has_words(words, words + 1)) {
      refuse_command(unknown_command, context_, pipeline_);
      return skip_refused_value(words);
    }
    const auto flags = parse_number<std::uint32_t>(line_[2]);
    const auto expiry = parse_number<std::int64_t>(line_[3]);
    const auto size = parse_number<std::uint64_t>(line_[4]);
    const auto cas = parse_number<std::uint64_t>(compares ? line_[5] : "0");
    if (line_[1].size() > key_bytes_max || !flags || !expiry || !size || !cas) {
      refuse(bad_format);
      return skip_refused_value(words);
    }
    const Line::Value value = line_.value(*size, context_);
    if (!value.error.empty()) {
      refuse(value.error);
    } else if (value.bytes) {
      auto request = draft(kind, Command::storage);
      Operation& operation = request->operation;
      operation.value = *value.bytes;
      operation.flags = *flags;
      operation.expires_ms = context_.deadline_ms(*expiry);
      operation.options = compares ? option::compare : 0;
      operation.cas = *cas;
      pipeline_.push(std::move(request));
    }
    return value.decoded;
  }

  /// The length is counted from the end of the line, where it stands even if the key is empty or
  /// has spaces in it. A line that is shorter still announces no value.
  Decoded skip_refused_value(std::size_t words) const {
    const std::size_t given = line_.size() - (quiet_ ? 1 : 0);
    if (given + 1 < words) {
      return line_.taken();
    }
    auto size = parse_number<std::uint64_t>(line_[given + 4 - words]);
    if (!size && given > words) {
      size = parse_number<std::uint64_t>(line_[4]);
    }
    return size && (*size != 0 || given >= words) ? line_.taken_with_value(*size) : line_.taken();
  }

  void erase() {
    // In "delete noreply", the word is the key.
    quiet_ = quiet_ && line_.size() > 2;
    const std::size_t given = line_.size() - (quiet_ ? 1 : 0);
    if (given > 3 || (given == 3 && line_[2] != "0")) {
      refuse("CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n");
    } else if (auto request = draft(Kind::erase, Command::erase)) {
      pipeline_.push(std::move(request));
    }
  }

  void arithmetic(Kind kind) {
    auto request = draft(kind, Command::arithmetic);
    const auto delta = parse_number<std::uint64_t>(line_[2]);
    if (request && delta) {
      request->operation.delta = *delta;
      pipeline_.push(std::move(request));
    } else if (request) {
      refuse("CLIENT_ERROR invalid numeric delta argument\r\n");
    }
  }

  void touch() {
    auto request = draft(Kind::touch, Command::touch);
    const auto expiry = parse_number<std::int64_t>(line_[2]);
    if (request && expiry) {
      request->operation.expires_ms = context_.deadline_ms(*expiry);
      pipeline_.push(std::move(request));
    } else if (request) {
      refuse(bad_expiry);
    }
  }

  void flush_all() {
    const bool delayed = line_.size() > (quiet_ ? 2 : 1);
    const auto delay = parse_number<std::int64_t>(delayed ? line_[1] : "0");
    if (!delay) {
      return refuse(bad_expiry);
    }
    pipeline_.push_barrier(
        [&context = context_, delay = *delay, quiet = quiet_](const Pipeline::Reply& done) {
          context.flush_all(delay, [done, quiet](const Result<>& result) {
            std::string text = result ? "OK\r\n" : "";
            if (!result) {
              // A manager may have taken the command and not have been heard.
              append_error({.status = Status::unknown, .value = result.error().message}, text);
            }
            done(quiet ? "" : text);
          });
        });
  }

  /// There are no slabs, so each is empty.
  void dump_slab() {
    constexpr std::uint32_t slabs = 64;
    if (line_.size() < 4) {
      return refuse_command("CLIENT_ERROR bad command line\r\n", context_, pipeline_);
    }
    const auto slab = parse_number<std::uint32_t>(line_[2]);
    if (!slab || !parse_number<std::uint32_t>(line_[3])) {
      return refuse_command(bad_format, context_, pipeline_);
    }
    *slab < slabs ? pipeline_.push_reply("END\r\n")
                  : refuse_command("CLIENT_ERROR Illegal slab id\r\n", context_, pipeline_);
  }

  void statistics() {
    pipeline_.push_barrier(
        [&context = context_, group = std::string(line_[1])](const Pipeline::Reply& done) {
          const std::string_view end = group == "reset" ? "RESET\r\n" : "END\r\n";
          context.statistics(group, [done, end](const std::optional<Context::Figures>& figures) {
            std::string text;
            for (const auto& [name, value] : figures.value_or(Context::Figures{})) {
              text += fmt::format("STAT {} {}\r\n", name, value);
            }
            done(text.append(figures ? end : unknown_command));
          });
        });
  }

  const Line& line_;
  Context& context_;
  Pipeline& pipeline_;
  bool quiet_;
};

class TextCodec final : public Codec {
public:
  TextCodec(Context& context, Login& login) : context_(context), login_(login) {}

  Decoded decode(std::string_view input, Pipeline& pipeline) override {
    if (retrieval_.keys_left != 0) {
      return {.consumed = take_key(input, pipeline)};
    }
    if (!login_.done()) {
      return decode_login(input, login_, context_, pipeline);
    }
    const std::size_t end = input.find('\n', scanned_bytes_);
    scanned_bytes_ = end == std::string_view::npos ? input.size() : 0;
    std::string_view text = input.substr(0, end);
    if (text.ends_with('\r')) {
      text.remove_suffix(1);
    }
    std::string_view rest = text;
    const std::string_view name = take_word(rest);
    const bool retrieves = is_retrieval(name);
    if (text.size() > (retrieves ? retrieval_bytes_max : line_bytes_max)) {
      refuse_command(retrieves ? too_many_keys()
                               : fmt::format("CLIENT_ERROR line too long: the limit is {} "
                                             "bytes\r\n",
                                             line_bytes_max),
                     context_, pipeline);
      return {.closes = true};
    }
    if (end == std::string_view::npos) {
      return {.wanted = input.size() + 1};
    }
    if (retrieves) {
      return begin_retrieval(name, rest, input.substr(0, end + 1), pipeline);
    }
    const Line line(input, text, end + 1);
    return is_meta(name) ? decode_meta(line, context_, pipeline)
                         : CommandDecoder(line, context_, pipeline).decode();
  }

  void encode(const Request& request, std::string& output) override {
    context_.count(request);
    const auto command = static_cast<Command>(request.form.command);
    if (command == Command::get || command == Command::gets) {
      encode_key(request, command == Command::gets, output);
    } else if (command == Command::meta || command == Command::meta_debug) {
      encode_meta(request, context_, output);
    } else if (!request.form.quiet && !append_error(request.outcome, output)) {
      output.append(verdict(command, request.outcome)).append(line_end);
    }
  }

  std::size_t begun_bytes() const override { return retrieval_.bytes_left; }
  std::string last_words(std::string_view cause) const override {
    return fmt::format("SERVER_ERROR {}\r\n", cause);
  }

private:
  /// A get, gets, gat or gats whose line has been checked and whose keys are being taken.
  struct Retrieval {
    std::size_t keys_left = 0;
    std::size_t bytes_left = 0;    ///< Of the line, with its ending.
    std::size_t ending_bytes = 0;  ///< From the last key to the next command.
    std::optional<std::int64_t> expires_ms;
    Command command = Command::get;
  };

  /// Checks every key first, so that a refused command has no effect and only one reply.
  Decoded begin_retrieval(std::string_view name, std::string_view keys, std::string_view line,
                          Pipeline& pipeline) {
    const auto refuse = [&](std::string_view error) {
      refuse_command(error, context_, pipeline);
      return Decoded{.consumed = line.size()};
    };
    Retrieval retrieval{.command = name.ends_with('s') ? Command::gets : Command::get};
    if (name.starts_with("gat")) {
      const std::string_view word = take_word(keys);
      const auto expiry = parse_number<std::int64_t>(word);
      if (!expiry) {
        return refuse(word.empty() ? unknown_command : bad_expiry);
      }
      retrieval.expires_ms = context_.deadline_ms(*expiry);
    }
    const std::string_view from_keys = line.substr(keys.data() - line.data());
    for (auto key = take_word(keys); !key.empty(); key = take_word(keys)) {
      if (key.size() > key_bytes_max) {
        return refuse(bad_format);
      }
      ++retrieval.keys_left;
      retrieval.ending_bytes = line.data() + line.size() - keys.data();
    }
    if (retrieval.keys_left == 0 && retrieval.expires_ms) {
      pipeline.push_reply("END\r\n");
      return {.consumed = line.size()};
    }
    if (retrieval.keys_left == 0) {
      return refuse(unknown_command);
    }
    if (retrieval.keys_left > keys_max) {
      return refuse(too_many_keys());
    }
    retrieval.bytes_left = from_keys.size();
    retrieval_ = retrieval;
    return {.consumed = line.size() - from_keys.size() + take_key(from_keys, pipeline)};
  }

  /// Returns the bytes that it has used.
  std::size_t take_key(std::string_view input, Pipeline& pipeline) {
    std::string_view keys = input.substr(0, retrieval_.bytes_left - retrieval_.ending_bytes);
    auto request = pipeline.draft(retrieval_.expires_ms ? Kind::fetch : Kind::get, take_word(keys));
    const bool last = --retrieval_.keys_left == 0;
    request->form = {.command = static_cast<std::uint8_t>(retrieval_.command), .last = last};
    if (retrieval_.expires_ms) {
      request->operation.options = option::set_expiry;
      request->operation.expires_ms = *retrieval_.expires_ms;
    }
    pipeline.push(std::move(request));
    const std::size_t used = last ? retrieval_.bytes_left : keys.data() - input.data();
    retrieval_.bytes_left -= used;
    return used;
  }

  /// An error ends the reply in place of END, as clients expect, and the keys after it are dropped.
  void encode_key(const Request& request, bool with_cas, std::string& output) {
    if (!retrieval_failed_ && request.outcome.status == Status::ok) {
      append_item(request.operation.key, request.outcome, with_cas, output);
    } else if (!retrieval_failed_) {
      retrieval_failed_ = append_error(request.outcome, output);
    }
    if (request.form.last && !std::exchange(retrieval_failed_, false)) {
      output += "END\r\n";
    }
  }

  /// The hottest path of all: the header is built on the stack and appended once.
  static void append_item(std::string_view key, const Outcome& item, bool with_cas,
                          std::string& output) {
    std::array<char, key_bytes_max + 80> header;
    char* at = header.data();
    const auto put = [&at](std::string_view text) {
      std::memcpy(at, text.data(), text.size());
      at += text.size();
    };
    const auto put_number = [&at](std::uint64_t number) {
      *at++ = ' ';
      at = std::to_chars(at, at + 20, number).ptr;
    };
    put("VALUE ");
    put(key);
    put_number(item.flags);
    put_number(item.value.size());
    if (with_cas) {
      put_number(item.cas);
    }
    put(line_end);
    output.append(header.data(), at - header.data()).append(item.value);
    output.push_back('\r');
    output.push_back('\n');
  }

  static std::string_view verdict(Command command, const Outcome& outcome) {
    if (outcome.status == Status::not_found) {
      return "NOT_FOUND";
    }
    if (outcome.status != Status::ok) {
      return outcome.status == Status::exists ? "EXISTS" : "NOT_STORED";
    }
    switch (command) {
      case Command::arithmetic:
        return outcome.value;
      case Command::touch:
        return "TOUCHED";
      case Command::erase:
        return "DELETED";
      default:
        return "STORED";
    }
  }

  Context& context_;
  Login& login_;
  Retrieval retrieval_;
  std::size_t scanned_bytes_ = 0;  ///< Of a line whose end has not come.
  bool retrieval_failed_ = false;
};

}  // namespace

std::unique_ptr<Codec> make_text_codec(Context& context, Login& login) {
  return std::make_unique<TextCodec>(context, login);
}

}  // namespace fawn::actors::memcached
