#include "tools/cli/line_reader.hpp"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "tools/cli/text.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {
namespace {

using namespace std::string_view_literals;

/// More than any one character takes, in any encoding.
constexpr std::size_t character_bytes_max = 16;

/// What is given by mistake for a text file, by its first bytes.
constexpr std::array<std::pair<std::string_view, std::string_view>, 6> not_text{
    {{"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as text"},
     {"\xd0\xcf\x11\xe0", "an office document; save it as text"},
     {"\x1f\x8b", "compressed with gzip; unpack it first"},
     {"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"},
     {"FAWN-BAK", "a backup; use `fawn restore`"},
     {"REDIS00", "a Redis dump; start redis-server on it, and import from that"}}};

/// Without a byte-order mark, the zero half of a first ASCII letter gives UTF-16 away.
std::string encoding_of(std::string_view bytes, const std::string& stated) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return "UTF-32";
  }
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    return "UTF-16";
  }
  if (!stated.empty() && !bytes.starts_with(byte_order_mark)) {
    return stated;
  }
  if (bytes.size() >= 2 && (bytes[0] == 0) != (bytes[1] == 0)) {
    return bytes[0] == 0 ? "UTF-16BE" : "UTF-16LE";
  }
  return "UTF-8";
}

}  // namespace

Result<> LineReader::start() {
  FAWN_LET_OR_RETURN(first, input_.peek(character_bytes_max));
  for (const auto& [magic, kind] : not_text) {
    if (first->starts_with(magic)) {
      return invalid(fmt::format("{} is not text but {}", input_.name(), kind));
    }
  }
  options_.encoding = encoding_of(*first, options_.encoding);
  if (options_.encoding != "UTF-8") {
    iconv_t converter = iconv_open("UTF-8", options_.encoding.c_str());
    if (converter == reinterpret_cast<iconv_t>(-1)) {
      return invalid(
          fmt::format("{}: cannot read the encoding '{}'; `iconv -l` lists those that can",
                      input_.name(), options_.encoding));
    }
    converter_ = {converter, iconv_close};
  }
  state_ = State::reading;
  return {};
}

Result<> LineReader::decode_more() {
  FAWN_LET_OR_RETURN(raw, input_.peek(converter_ ? character_bytes_max : 1));
  decoded_.erase(0, std::exchange(consumed_, 0));
  state_ = raw->empty() ? State::ended : state_;
  if (!converter_ || raw->empty()) {
    decoded_ += *raw;
    input_.skip(raw->size());
    return {};
  }
  std::size_t unread = raw->size();
  std::size_t room = 4 * unread + character_bytes_max;
  decoded_.resize(decoded_.size() + room);
  char* from = const_cast<char*>(raw->data());
  char* to = decoded_.data() + decoded_.size() - room;
  iconv(converter_.get(), &from, &unread, &to, &room);
  decoded_.resize(decoded_.size() - room);
  input_.skip(raw->size() - unread);
  // The lines before the fault are still to be read, so that the error names the right one.
  state_ = unread == raw->size() ? State::broken : state_;
  return {};
}

Result<bool> LineReader::next() {
  if (std::exchange(held_, false)) {
    return true;
  }
  FAWN_RETURN_IF_ERROR(state_ == State::unread ? start() : Result<>());
  ++number_;
  std::size_t length = 0;
  std::string_view rest;
  while (true) {
    rest = std::string_view(decoded_).substr(consumed_);
    const auto ends_line = [](char letter) { return letter == '\n' || letter == '\r'; };
    length = std::find_if(rest.begin() + length, rest.end(), ends_line) - rest.begin();
    if (length > options_.line_bytes_max) {
      return error(fmt::format("the line is longer than the limit of {}",
                               format_size(options_.line_bytes_max)));
    }
    // A CR at the end of what has been read may yet be followed by LF.
    if (state_ != State::reading || (length < rest.size() && rest.substr(length) != "\r")) {
      break;
    }
    FAWN_RETURN_IF_ERROR(decode_more());
  }
  text_ = rest.substr(0, length);
  ending_ = rest.substr(length, rest.substr(length).starts_with("\r\n") ? 2 : 1);
  consumed_ += text_.size() + ending_.size();
  if ((ending_.empty() && state_ == State::broken) || !is_utf8(text_)) {
    return error(fmt::format("this is not {} text; {}", options_.encoding, options_.advice));
  }
  if (text_.find('\0') != std::string_view::npos) {
    return error("this is not text: the line holds a zero byte");
  }
  if (number_ == 1 && text_.starts_with(byte_order_mark)) {
    text_.remove_prefix(byte_order_mark.size());
  }
  return !rest.empty();
}

Error LineReader::error(std::string_view message, std::uint64_t line) const {
  return invalid(fmt::format("{}:{}: {}", input_.name(), line, message));
}

}  // namespace fawn::tools
