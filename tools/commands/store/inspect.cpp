#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "actors/ring/survey.hpp"
#include "store/expiry.hpp"
#include "tools/cli/progress.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/store/store_command.hpp"

namespace fawn::tools {
namespace {

using store::Write;

class Stats final : public StoreCommand {
  Result<Exit> run_on(store::DiskLoop& loop) override {
    store::EngineStats stats;
    bool is_incomplete = false;
    for (const std::string& store_directory : store_directories()) {
      FAWN_LET_OR_RETURN(engine, inspect(loop, store_directory));
      actors::add(stats, (*engine)->stats());
      is_incomplete = is_incomplete || (*engine)->health().incomplete;
    }
    if (wants_json()) {
      print_json({{"directory", directory()},
                  {"keys", stats.keys},
                  {"live_bytes", stats.live_bytes},
                  {"log_bytes", stats.log_bytes},
                  {"disk_bytes", stats.disk_bytes},
                  {"segments", stats.segments},
                  {"index_bytes", stats.index_bytes},
                  {"cold_keys", stats.cold_keys},
                  {"cold_disk_bytes", stats.cold_disk_bytes},
                  {"format", stats.format},
                  {"runs", stats.runs},
                  {"run_bytes", stats.run_bytes},
                  {"owed_bytes", stats.owed_bytes},
                  {"index_budget_bytes", stats.index_budget_bytes},
                  {"flash_budget_bytes", stats.flash_budget_bytes},
                  {"stores", layout().stores()},
                  {"incomplete", is_incomplete}});
      return Exit::success;
    }
    fmt::print("{}", format_table({{"directory", printable(directory())},
                                   {"format", std::to_string(stats.format)},
                                   {"keys", std::to_string(stats.keys)},
                                   {"live records", format_size(stats.live_bytes)},
                                   {"log", format_size(stats.log_bytes)},
                                   {"runs", fmt::format("{} in {} files",
                                                        format_size(stats.run_bytes), stats.runs)},
                                   {"to merge", format_size(stats.owed_bytes)},
                                   {"on disk", format_size(stats.disk_bytes)},
                                   {"segments", std::to_string(stats.segments)},
                                   {"index in RAM", format_size(stats.index_bytes)}}));
    if (layout().stores() > 1) {
      fmt::print("These are the sums of its {} stores.\n", layout().stores());
    }
    if (stats.flash_budget_bytes > 0) {
      fmt::print("Its flash size was last {}.\n", format_size(stats.flash_budget_bytes));
    }
    if (stats.cold_disk_bytes > 0) {
      fmt::print("About {} of the keys are only in the cold directory, which holds {} more.\n",
                 stats.cold_keys, format_size(stats.cold_disk_bytes));
    }
    if (is_incomplete) {
      fmt::print("Records have been lost; run `fawn store verify`.\n");
    }
    return Exit::success;
  }
};

class Dump final : public StoreCommand {
public:
  void declare(Options& options) override {
    StoreCommand::declare(options);
    options.flag("keys-only", keys_only_, "Leave the values out");
  }

private:
  Result<Exit> run_on(store::DiskLoop& loop) override {
    now_ = loop.wall_time();
    unsigned unopened = 0;
    for (const std::string& store_directory : store_directories()) {
      const auto engine = inspect(loop, store_directory);
      if (engine) {
        FAWN_RETURN_IF_ERROR(print_store(loop, **engine));
      } else if (++unopened == layout().stores() || engine.error().code == ErrorCode::locked) {
        return engine.error();
      } else {
        fmt::print(stderr, "fawn: a store was left out: {}\n", printable(engine.error().message));
        has_damage_ = true;
      }
      ++store_;
    }
    if (has_damage_) {
      fmt::print(stderr, "fawn: damaged records of {} were left out; run `fawn store verify`\n",
                 printable(directory()));
      return Exit::negative;
    }
    return Exit::success;
  }

  Result<> print_store(store::DiskLoop& loop, store::Engine& engine) {
    std::optional<Result<>> copied;
    engine.copy({}, {.write = [this](auto writes) { print_all(writes); }},
                [&](Result<> outcome) { copied = std::move(outcome); });
    loop.run_until([&] {
      progress_.update(engine.stats().walked_bytes, engine.stats().log_bytes);
      return copied.has_value();
    });
    progress_.clear();
    has_damage_ = has_damage_ || engine.health().incomplete;
    return *copied;
  }

  void print_all(std::span<const Write> writes) {
    if (shares_terminal_) {
      progress_.clear();
    }
    for (const Write& write : writes) {
      if (layout().store_of(write.position) != store_) {
        continue;
      }
      has_damage_ |= write.kind == Write::Kind::lost;
      if (write.kind == Write::Kind::put && !store::has_expired(write.attributes, now_)) {
        wants_json() ? print_object(write) : print_line(write);
      }
    }
  }

  void print_line(const Write& write) const {
    fmt::print("{}{}\n", escape_bytes(write.key),
               keys_only_ ? "" : "\t" + escape_bytes(write.value));
  }

  void print_object(const Write& write) const {
    print_json(record_json(write.key, keys_only_ ? std::nullopt : std::optional(write.value),
                           write.attributes.flags, write.attributes.expires_ms));
  }

  unsigned store_ = 0;  ///< The one that is being printed.
  bool keys_only_ = false;
  bool has_damage_ = false;
  bool shares_terminal_ = ::isatty(STDOUT_FILENO) != 0;
  store::WallTime now_;
  Progress progress_{"dumping"};
};

}  // namespace

void add_store_stats(Subcommands& all) {
  all.push_back(subcommand<Stats>("store stats", "Show the size of a store that is not in use",
                                  "fawn store stats /var/lib/fawn"));
}

void add_store_dump(Subcommands& all) {
  all.push_back(subcommand<Dump>("store dump", "Print a store's keys and values, one record a line",
                                 "fawn store dump /var/lib/fawn --keys-only\n"
                                 "fawn store dump /var/lib/fawn --json > records.jsonl"));
}

}  // namespace fawn::tools
