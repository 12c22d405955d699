// Copies from memcached 1.6 or later: its crawler lists the keys, and meta gets read the items.

#include <fmt/core.h>
#include <kj/encoding.h>

#include <algorithm>
#include <deque>
#include <limits>
#include <thread>

#include "actors/item/number.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/transfer/output.hpp"
#include "tools/commands/transfer/server.hpp"

namespace fawn::tools::transfer {
namespace {

/// Their requests fit in the socket's buffers, so sending never waits for the replies to be read.
constexpr std::size_t meta_gets_at_once = 256;
constexpr std::size_t memcached_token_bytes_max = 250;

std::string without_percent_escapes(std::string_view text) {
  std::string bytes;
  for (; !text.empty(); text.remove_prefix(1)) {
    std::uint8_t byte = text.front();
    if (byte == '%' && text.size() >= 3) {
      std::from_chars(text.data() + 1, text.data() + 3, byte, 16);
      text.remove_prefix(2);
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

Result<std::string_view> ask_memcached(ServerLink& link, std::string_view request) {
  const Result<> sent = link.send(request);
  return sent ? link.read_line() : sent.error();
}

Result<> greet_memcached(ServerLink& link, const Server& server) {
  if (!server.password.empty()) {
    // A server with no passwords would store the login as an item, for any client to read.
    const auto open = ask_memcached(link, "mn\r\n");
    if (!open || *open == "MN") {
      return open ? Result<>() : open.error();
    }
    if (server.user.empty() || open->find("unauthenticated") == std::string_view::npos) {
      return server.user.empty() ? invalid("name the user, as in memcached://USER@HOST:PORT")
                                 : link.unexpected(*open);
    }
    const std::string login = server.user + ' ' + server.password;
    const auto reply =
        ask_memcached(link, fmt::format("set a 0 0 {}\r\n{}\r\n", login.size(), login));
    if (!reply || *reply != "STORED") {
      return reply ? link.failure("refused the user or the password") : reply.error();
    }
  }
  const auto reply = ask_memcached(link, "mn\r\n");
  if (!reply) {
    return Error{reply.error().code,
                 reply.error().message + "; one that takes only SASL logins cannot list its keys"};
  }
  if (reply->find("unauthenticated") != std::string_view::npos) {
    return link.failure("needs a password; give memcached://USER@HOST and --source-password-file");
  }
  if (*reply == "ERROR") {
    return link.failure("is older than 1.6, and has no meta commands");
  }
  return *reply == "MN" ? Result<>() : link.unexpected(*reply);
}

/// Yields the first line of the listing. The walk of the hash table, unlike that of the LRU lists,
/// misses no key that is read meanwhile.
Result<std::string_view> start_crawler(ServerLink& link, std::chrono::milliseconds patience) {
  constexpr std::chrono::milliseconds interval(100);
  for (;; patience -= interval) {
    auto reply = ask_memcached(link, "lru_crawler metadump hash\r\n");
    // From 1.6.43 on.
    if (reply && *reply == "OK") {
      reply = link.read_line();
    }
    // Another crawl is under way, or the hash table is growing.
    const bool later = reply && (reply->starts_with("BUSY") || reply->starts_with("ERROR locked"));
    if (!later || patience < interval) {
      return reply;
    }
    std::this_thread::sleep_for(interval);
  }
}

/// Into a file, so that the crawler is not held up while the items are stored.
Result<Input> list_memcached_keys(ServerLink& link, std::chrono::milliseconds patience) {
  FAWN_LET_OR_RETURN(file, Output::create_scratch());
  std::string keys;
  for (auto line = start_crawler(link, patience);; line = link.read_line()) {
    FAWN_RETURN_IF_ERROR(line);
    const bool ended = *line == "END";
    if (!ended && !line->starts_with("key=")) {
      return Error{ErrorCode::io, "cannot list the keys: " + link.unexpected(*line).message};
    }
    if (!ended) {
      const std::string key = without_percent_escapes(line->substr(4, line->find(' ') - 4));
      keys.append(1, static_cast<char>(key.size())).append(key, 0, key.size() % 256);
    }
    if (ended || keys.size() >= std::size_t{1} << 20) {
      FAWN_RETURN_IF_ERROR(file->write(std::exchange(keys, {})));
    }
    if (ended) {
      return std::move(*file).read_back("the list of keys");
    }
  }
}

/// The line before a value, in the reply to a meta get.
struct MetaHeader {
  static std::optional<MetaHeader> parse(std::string_view line) {
    const std::vector<std::string_view> words = split(line, ' ');
    if (words.size() < 2 || words[0] != "VA") {
      return std::nullopt;
    }
    const auto flag = [&words](char letter) {
      const auto word = std::find_if(words.begin() + 2, words.end(),
                                     [letter](auto each) { return each.starts_with(letter); });
      return word == words.end() ? std::nullopt : std::optional(word->substr(1));
    };
    const auto bytes = actors::parse_number<std::uint64_t>(words[1]);
    const auto flags = actors::parse_number<std::uint64_t>(flag('f').value_or(""));
    const auto seconds = actors::parse_number<std::int32_t>(flag('t').value_or(""));
    if (!bytes || !flags || !seconds) {
      return std::nullopt;
    }
    return MetaHeader{
        .bytes = *bytes,
        .flags = *flags,
        .seconds_left = *seconds,
        .cas = actors::parse_number<std::uint64_t>(flag('c').value_or("")).value_or(0),
        .stale = flag('X').has_value(),
        .leased_to_another = flag('Z').has_value(),
        .leased_to_us = flag('W').has_value()};
  }

  /// What `mg N` makes on a miss. A value that is being refreshed early is leased too, and only
  /// its contents tell it apart.
  bool is_placeholder() const { return leased_to_another && bytes == 0 && flags == 0; }

  std::uint64_t bytes = 0;
  std::uint64_t flags = 0;
  std::int32_t seconds_left = 0;  ///< Negative for never.
  std::uint64_t cas = 0;          ///< 0 if the server keeps none.
  bool stale = false;
  bool leased_to_another = false;
  bool leased_to_us = false;
};

/// The key as a meta command names it, and the flag that must then follow.
std::pair<std::string, std::string_view> meta_name(std::string_view key) {
  if (std::ranges::all_of(key, [](unsigned char byte) { return byte > ' '; })) {
    return {std::string(key), ""};
  }
  return {kj::encodeBase64(kj::arrayPtr(key.data(), key.size()).asBytes()).cStr(), " b"};
}

class MemcachedSource final : public ItemSource {
public:
  MemcachedSource(ServerLink link, Input keys) : link_(std::move(link)), keys_(std::move(keys)) {}

  Result<bool> next(Item& item) override {
    while (true) {
      FAWN_RETURN_IF_ERROR(asked_.empty() ? ask_for_more() : Result<>());
      if (asked_.empty()) {
        note_left_out(std::exchange(stale_items_, 0), "stale item");
        note_left_out(std::exchange(placeholders_, 0), "lease placeholder");
        return false;
      }
      item.key = std::move(asked_.front());
      asked_.pop_front();
      if (auto found = read_item(item); !found || *found) {
        return found;
      }
    }
  }

  Extent extent() const override { return {keys_.offset(), keys_.size()}; }

private:
  void note_left_out(std::uint64_t count, std::string_view noun) {
    if (count != 0) {
      remarks.note(fmt::format("Left out {}.", counted(count, noun)));
    }
  }

  /// The first meta get of a stale item wins the lease to refresh it, asked for or not. If we kept
  /// that, the source's clients would serve the stale value until it expired. Marking the item
  /// stale again frees the lease, and the cas token spares an item that has changed meanwhile.
  Result<> return_leases() {
    std::string requests;
    for (const auto& [key, cas] : leases_) {
      const auto [token, mode] = meta_name(key);
      requests += fmt::format("md {}{} I C{}\r\n", token, mode, cas);
    }
    FAWN_RETURN_IF_ERROR(link_.send(requests));
    for (; !leases_.empty(); leases_.pop_back()) {
      FAWN_RETURN_IF_ERROR(link_.read_line());
    }
    return {};
  }

  Result<> ask_for_more() {
    FAWN_RETURN_IF_ERROR(return_leases());
    std::string requests;
    while (asked_.size() < meta_gets_at_once && keys_.offset() < keys_.size()) {
      FAWN_LET_OR_RETURN(length, keys_.take(1));
      FAWN_LET_OR_RETURN(key, keys_.take(static_cast<std::uint8_t>(length->at(0))));
      const auto [token, mode] = meta_name(*key);
      if (token.size() > memcached_token_bytes_max) {
        remarks.skip("memcached's meta commands cannot name so long a binary key", *key);
        continue;
      }
      // `u` leaves the item's place in the LRU lists alone.
      requests += fmt::format("mg {}{} f t c v u\r\n", token, mode);
      asked_.emplace_back(*key);
    }
    asked_at_ms_ = unix_ms();
    return link_.send(requests);
  }

  /// False if the key has gone since it was listed, holds no value, or is skipped.
  Result<bool> read_item(Item& item) {
    const auto line = link_.read_line();
    if (!line || *line == "EN") {
      return line ? Result<bool>(false) : line.error();
    }
    const std::optional<MetaHeader> header = MetaHeader::parse(*line);
    if (!header) {
      return link_.unexpected(*line);
    }
    FAWN_LET_OR_RETURN(fits, link_.read_string(header->bytes, item.value));
    if (header->stale && header->leased_to_us && header->cas != 0) {
      leases_.emplace_back(item.key, header->cas);
    }
    if (header->stale || header->is_placeholder()) {
      ++(header->stale ? stale_items_ : placeholders_);
      return false;
    }
    if (!*fits || header->flags > std::numeric_limits<std::uint32_t>::max()) {
      remarks.skip(std::string(*fits ? "its flags need more than 32 bits" : beyond_any_limit),
                   item.key);
      return false;
    }
    item.flags = static_cast<std::uint32_t>(header->flags);
    item.expires_ms =
        header->seconds_left < 0 ? 0 : asked_at_ms_ + std::int64_t{1000} * header->seconds_left;
    return true;
  }

  ServerLink link_;
  Input keys_;  ///< Each after a byte that holds its length.
  std::deque<std::string> asked_;
  std::int64_t asked_at_ms_ = 0;
  std::vector<std::pair<std::string, std::uint64_t>> leases_;  ///< Keys of one batch, with cas.
  std::uint64_t stale_items_ = 0;
  std::uint64_t placeholders_ = 0;
};

}  // namespace

Result<std::unique_ptr<ItemSource>> read_memcached(const Server& server) {
  FAWN_LET_OR_RETURN(link, ServerLink::connect(server));
  FAWN_RETURN_IF_ERROR(greet_memcached(*link, server));
  FAWN_LET_OR_RETURN(keys, list_memcached_keys(*link, server.timeout));
  return {std::make_unique<MemcachedSource>(*std::move(link), *std::move(keys))};
}

}  // namespace fawn::tools::transfer
