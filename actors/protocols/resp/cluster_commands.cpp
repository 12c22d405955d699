// The commands on the whole cluster. Each comes between the commands before it and those after.

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <bitset>

#include "actors/item/number.hpp"
#include "actors/protocols/resp/command.hpp"
#include "actors/protocols/resp/glob.hpp"

namespace fawn::actors::resp {
namespace {

std::string logged_failure(Context& context, const Error& error) {
  context.service.note_refusal(error.message);
  return failure_reply(error);
}

/// Some clients keep a cursor in a double, so it leaves out the low bits of the place on the ring.
constexpr unsigned cursor_shift = 11;
constexpr store::Position dropped_bits = (1U << cursor_shift) - 1;

/// One SCAN, which may take several pages since a page ends with its range.
struct KeyScan {
  /// These bound the time and the reply of one command, whatever its COUNT.
  static constexpr unsigned pages_max = 64;
  static constexpr std::size_t reply_bytes_max = std::size_t{1} << 20;

  store::Position cursor = 0;
  std::int64_t keys_left = 10;
  std::string pattern = "*";
  bool wants_strings = true;
  unsigned pages = 0;
  std::size_t matches = 0;
  std::string listed;  ///< The matches, as they are sent.

  /// Returns the error, or nothing.
  std::string read_options(const Words& words) {
    for (std::size_t i = 2; i < words.size(); i += 2) {
      if (i + 1 == words.size()) {
        return std::string(syntax_error);
      }
      const std::string_view value = words[i + 1];
      if (is(words[i], "count")) {
        const auto count = parse_integer(value);
        if (!count || *count < 1) {
          return std::string(count ? syntax_error : not_an_integer);
        }
        keys_left = *count;
      } else if (is(words[i], "match")) {
        pattern = value;
      } else if (is(words[i], "type")) {
        wants_strings = is(value, "string");
      } else {
        return std::string(syntax_error);
      }
    }
    return pattern.size() > store::key_bytes_max
               ? fmt::format("pattern too long: the limit is {} bytes", store::key_bytes_max)
               : "";
  }

  /// Returns whether to go on. It stops only at a place that a short cursor can name.
  bool take(const ScanPage& page) {
    const store::Position stop = page.cursor & ~dropped_bits;
    const bool can_stop = stop > cursor || page.cursor == 0;
    std::span<const ScannedItem> items = page.items;
    while (stop > cursor && !items.empty() && store::position_of(items.back().key) >= stop) {
      items = items.first(items.size() - 1);
    }
    for (const ScannedItem& item : items) {
      if (wants_strings && matches_glob(pattern, item.key)) {
        ++matches;
        Writer(listed, 2).bulk(item.key);
      }
    }
    cursor = can_stop ? stop : page.cursor;
    keys_left -= std::ssize(items);
    return !can_stop ||
           (cursor != 0 && keys_left > 0 && ++pages < pages_max && listed.size() < reply_bytes_max);
  }

  std::string reply(bool is_short) const {
    std::string bytes;
    Writer(bytes, 2)
        .array(2)
        .bulk(std::to_string(is_short ? cursor >> cursor_shift : cursor))
        .array(matches);
    return bytes + listed;
  }
};

void continue_scan(Context& context, const std::shared_ptr<KeyScan>& scan,
                   const Pipeline::Reply& done) {
  const auto items = std::clamp<std::int64_t>(scan->keys_left, 1, ScanRequest::items_limit);
  context.service.scan({.cursor = scan->cursor, .items_max = static_cast<std::uint32_t>(items)},
                       context.lifetime.guard([&context, scan, done](const Result<ScanPage>& page) {
                         if (page && scan->take(*page)) {
                           return continue_scan(context, scan, done);
                         }
                         done(page ? scan->reply(context.service.has_short_cursors())
                                   : logged_failure(context, page.error()));
                       }));
}

void scan_keys(const Invocation& in) {
  const std::string_view word = in.words[1];
  auto scan = std::make_shared<KeyScan>();
  const auto parsed = std::from_chars(word.data(), word.data() + word.size(), scan->cursor);
  if (parsed.ec != std::errc{} || parsed.ptr != word.data() + word.size()) {
    return in.fail("invalid cursor");
  }
  // A longer one is a whole place on the ring, as the first release gave them.
  if (in.session.context.service.has_short_cursors() && scan->cursor >> (64 - cursor_shift) == 0) {
    scan->cursor <<= cursor_shift;
  }
  if (const std::string error = scan->read_options(in.words); !error.empty()) {
    return in.fail(error);
  }
  in.pipeline.push_barrier([&context = in.session.context, scan](const Pipeline::Reply& done) {
    continue_scan(context, scan, done);
  });
}

/// One page covers the ring, unless some node runs a release that can only list its keys.
void continue_count(Context& context, const Pipeline& pipeline, store::Position cursor,
                    std::uint64_t count, const Pipeline::Reply& done) {
  context.service.scan(
      {.cursor = cursor,
       .items_max = ScanRequest::items_limit,
       .bytes_max = ScanRequest::bytes_limit,
       .count = true},
      context.lifetime.guard([&context, &pipeline, count, done](const Result<ScanPage>& page) {
        if (!page) {
          return done(logged_failure(context, page.error()));
        }
        const std::uint64_t sum = count + page->keys();
        if (page->cursor == 0 || pipeline.abandoned()) {
          return done(fmt::format(":{}\r\n", sum));
        }
        continue_count(context, pipeline, page->cursor, sum, done);
      }));
}

void count_keys(const Invocation& in) {
  in.pipeline.push_barrier(
      [&context = in.session.context, &pipeline = in.pipeline](const Pipeline::Reply& done) {
        continue_count(context, pipeline, 0, 0, done);
      });
}

void flush(const Invocation& in) {
  const Words& words = in.words;
  if (words.size() > 2 || (words.size() == 2 && !is(words[1], "sync") && !is(words[1], "async"))) {
    return in.fail(syntax_error);
  }
  in.pipeline.push_barrier([&context = in.session.context](const Pipeline::Reply& done) {
    context.service.flush_all(0, context.lifetime.guard([&context, done](const Result<>& result) {
      if (!result) {
        context.service.note_refusal(result.error().message);
      }
      // A manager may have taken the command and not have been heard.
      done(result ? std::string(ok_reply)
                  : failure_reply(Outcome{Outcome::Status::unknown, result.error().message}));
    }));
  });
}

/// The sections of INFO, in order.
enum class Section { server, clients, persistence, stats, replication, cluster, storage, keyspace };
constexpr std::array<std::string_view, 8> section_names{
    "server", "clients", "persistence", "stats", "replication", "cluster", "storage", "keyspace"};
using Sections = std::bitset<section_names.size()>;

struct ClusterFigures {
  Service::Statistics storage;
  std::string keyspace;
};

std::string section_text(Section section, const Context& context, const ClusterFigures& figures) {
  const ConnectionSet& connections = context.connections;
  const ClientCounts& counts = connections.counts();
  const auto evictions =
      std::ranges::find(figures.storage, "evictions", &Service::Statistics::value_type::first);
  std::string text;
  switch (section) {
    case Section::server:
      return fmt::format(
          "redis_version:{}\r\nfawn_version:{}\r\nredis_mode:standalone\r\nprocess_id:{}\r\n"
          "uptime_in_seconds:{}\r\n",
          protocol_version, FAWN_VERSION, getpid(),
          (context.executor.now() - context.started) / std::chrono::seconds(1));
    case Section::clients:
      return fmt::format("connected_clients:{}\r\nmaxclients:{}\r\nblocked_clients:0\r\n",
                         counts.open.load(), connections.options().connections_max);
    case Section::persistence:
      return "loading:0\r\n";
    case Section::stats:
      return fmt::format(
          "total_connections_received:{}\r\ntotal_commands_processed:{}\r\n"
          "total_net_input_bytes:{}\r\ntotal_net_output_bytes:{}\r\nrejected_connections:{}\r\n"
          "evicted_keys:{}\r\nkeyspace_hits:{}\r\nkeyspace_misses:{}\r\n",
          counts.total(Count::accepted), counts.total(Count::commands),
          counts.total(Count::bytes_read), counts.total(Count::bytes_written),
          counts.total(Count::rejected), evictions == figures.storage.end() ? 0 : evictions->second,
          counts.total(Count::keyspace_hits), counts.total(Count::keyspace_misses));
    case Section::replication:
      return "role:master\r\nconnected_slaves:0\r\n";
    case Section::cluster:
      return "cluster_enabled:0\r\n";
    case Section::storage:
      for (const auto& [name, number] : figures.storage) {
        text += fmt::format("{}:{}\r\n", name, number);
      }
      return text;
    case Section::keyspace:
      break;
  }
  return figures.keyspace;
}

std::string info_reply(const Context& context, Sections sections, std::uint8_t version,
                       const ClusterFigures& figures) {
  std::string text;
  for (unsigned index = 0; index < sections.size(); ++index) {
    if (sections[index]) {
      const std::string_view name = section_names[index];
      text += fmt::format("{}# {}{}\r\n{}", text.empty() ? "" : "\r\n",
                          static_cast<char>(name.front() - 'a' + 'A'), name.substr(1),
                          section_text(static_cast<Section>(index), context, figures));
    }
  }
  std::string bytes;
  Writer(bytes, version).text(text);
  return bytes;
}

Sections sections_named(const Words& words) {
  Sections sections;
  for (std::size_t i = 1; i < words.size(); ++i) {
    const bool every = is(words[i], "all") || is(words[i], "default") || is(words[i], "everything");
    for (std::size_t index = 0; index < sections.size(); ++index) {
      sections[index] = sections[index] || every || is(words[i], section_names[index]);
    }
  }
  return words.size() == 1 ? sections.set() : sections;
}

void info(const Invocation& in) {
  in.pipeline.push_barrier([&context = in.session.context, sections = sections_named(in.words),
                            version = in.session.version](const Pipeline::Reply& done) {
    // Only the last sections and the count of evictions need the rest of the cluster.
    if ((sections >> static_cast<std::size_t>(Section::storage)).none() &&
        !(context.service.evicts() && sections[static_cast<std::size_t>(Section::stats)])) {
      return done(info_reply(context, sections, version, {}));
    }
    context.service.statistics(context.lifetime.guard(
        [&context, sections, version, done](const Service::Statistics& figures) {
          const auto keys =
              std::ranges::find(figures, "curr_items", &Service::Statistics::value_type::first);
          const bool wanted = sections[static_cast<std::size_t>(Section::keyspace)];
          context.keyspace.describe(
              wanted && keys != figures.end() ? keys->second : 0,
              [&context, sections, version, done, figures](std::string keyspace) {
                done(info_reply(context, sections, version, {figures, std::move(keyspace)}));
              });
        }));
  });
}

}  // namespace

std::span<const Command> cluster_commands() {
  static constexpr Command commands[] = {{"scan", -2, scan_keys, Command::Effect::reads},
                                         {"dbsize", 1, count_keys, Command::Effect::reads},
                                         {"flushall", -1, flush, Command::Effect::writes},
                                         {"flushdb", -1, flush, Command::Effect::writes},
                                         {"info", -1, info}};
  return commands;
}

}  // namespace fawn::actors::resp
