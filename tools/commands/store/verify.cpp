#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "actors/ring/survey.hpp"
#include "store/offline.hpp"
#include "tools/cli/progress.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/store/store_command.hpp"

namespace fawn::tools {
namespace {

using Json = nlohmann::ordered_json;
using store::Casualty;
using store::Finding;
using store::Verdict;

struct Wording {
  const char* name;
  const char* meaning;
};

Wording wording_of(Finding::Kind kind) {
  switch (kind) {
    case Finding::Kind::torn_tail:
      return {"torn_tail", "writes that a crash interrupted; not damage"};
    case Finding::Kind::rebuildable:
      return {"rebuildable", "damaged, but holds nothing that the rest cannot give"};
    case Finding::Kind::damaged_record:
      return {"damaged_record", "a damaged record"};
    case Finding::Kind::lost_records:
      break;
  }
  return {"lost_records", "damage that has taken records of unknown keys"};
}

bool is_sound(const Verdict& verdict) {
  return !verdict.has_loss() && std::ranges::all_of(verdict.findings, [](const Finding& finding) {
    return finding.kind == Finding::Kind::torn_tail;
  });
}

Json json_of(const std::string& directory, const Verdict& verdict) {
  Json json{{"directory", directory},     {"sound", is_sound(verdict)},
            {"keys", verdict.stats.keys}, {"incomplete", verdict.incomplete},
            {"findings", Json::array()},  {"lost", Json::array()}};
  for (const Finding& finding : verdict.findings) {
    json["findings"].push_back({{"kind", wording_of(finding.kind).name},
                                {"file", finding.file},
                                {"offset", finding.offset},
                                {"bytes", finding.bytes}});
  }
  for (const Casualty& casualty : verdict.casualties) {
    Json lost{{"position", fmt::format("{:016x}", casualty.entry.position)}};
    if (!casualty.key.empty()) {
      add_bytes(lost, "key", casualty.key);
    }
    json["lost"].push_back(std::move(lost));
  }
  return json;
}

void print_damage(const Verdict& verdict) {
  for (const Finding& finding : verdict.findings) {
    fmt::print("{}, {} bytes at {}: {}\n", printable(finding.file), finding.bytes, finding.offset,
               wording_of(finding.kind).meaning);
  }
  for (const Casualty& casualty : verdict.casualties) {
    if (casualty.key.empty()) {
      fmt::print("lost: the key at position {:016x}\n", casualty.entry.position);
    } else {
      fmt::print("lost: key {}\n", escape_bytes(casualty.key));
    }
  }
  if (verdict.incomplete) {
    fmt::print("lost: records of unknown keys, so any key may be missing or have an older value\n");
  }
}

/// Runs store::verify or store::repair.
template <class Outcome, class Job>
Result<Outcome> run_with_progress(Job job, std::string label, store::DiskLoop& loop,
                                  const std::string& directory, const std::string& cold_directory) {
  Progress progress(std::move(label));
  std::shared_ptr<void> running;
  return loop.await<Outcome>([&](auto done) {
    running = job(
        loop, loop.disk(), directory,
        [&](std::uint64_t bytes, std::uint64_t total) { progress.update(bytes, total); },
        std::move(done), cold_directory);
  });
}

/// `place` is where the store lies in the directory that the user is told of.
void add(Verdict& sum, const Verdict& part, const std::filesystem::path& place) {
  actors::add(sum.stats, part.stats);
  for (const Finding& finding : part.findings) {
    sum.findings.emplace_back(finding).file = (place / finding.file).lexically_normal();
  }
  sum.casualties.insert(sum.casualties.end(), part.casualties.begin(), part.casualties.end());
  sum.incomplete = sum.incomplete || part.incomplete;
}

Result<Verdict> verify_all(store::DiskLoop& loop, const StoreCommand& command) {
  Verdict sum;
  for (const std::string& directory : command.store_directories()) {
    FAWN_LET_OR_RETURN(verdict, run_with_progress<Verdict>(store::verify, "verifying", loop,
                                                           directory, command.cold_directory()));
    add(sum, *verdict, std::filesystem::path(directory).lexically_relative(command.directory()));
  }
  return sum;
}

class Verify final : public StoreCommand {
  Result<Exit> run_on(store::DiskLoop& loop) override {
    FAWN_LET_OR_RETURN(verdict, verify_all(loop, *this));
    if (wants_json()) {
      print_json(json_of(directory(), *verdict));
    } else {
      print_damage(*verdict);
      fmt::print("{} {}\n", printable(directory()), conclusion(*verdict));
    }
    return is_sound(*verdict) ? Exit::success : Exit::negative;
  }

  std::string conclusion(const Verdict& verdict) const {
    if (is_sound(verdict)) {
      return fmt::format("is sound: {} keys, {} checked", verdict.stats.keys,
                         format_size(verdict.stats.log_bytes));
    }
    if (belongs_to_node()) {
      return "is damaged; once its node is started, it heals from the other replicas";
    }
    return verdict.has_loss() ? "is damaged; `fawn store repair` keeps all that can be read"
                              : "is damaged, but no key is lost; `fawn store repair` mends it";
  }
};

class Repair final : public StoreCommand {
public:
  void declare(Options& options) override {
    StoreCommand::declare(options);
    options.flag("last-copy", is_last_copy_,
                 "Give up a node's damaged keys, since no other replica has them");
  }

private:
  /// A repaired store looks complete, so its node would answer "not found" for keys that it has
  /// lost and that other replicas still hold.
  Result<> check_no_replica_is_better(store::DiskLoop& loop,
                                      const std::string& store_directory) const {
    if (is_last_copy_ || !belongs_to_node()) {
      return {};
    }
    const auto verdict = run_with_progress<Verdict>(store::verify, "verifying", loop,
                                                    store_directory, cold_directory());
    if (!verdict || !verdict->has_loss()) {
      return {};  // The repair reports an error itself, or finishes one that was interrupted.
    }
    return invalid(fmt::format(
        "{} has lost keys that other replicas may hold; start the node and it heals itself, or add "
        "--last-copy to give them up",
        printable(directory())));
  }

  Result<Exit> run_on(store::DiskLoop& loop) override {
    for (const std::string& store_directory : store_directories()) {
      // A repair replaces its store's directory, and this one holds the other stores too.
      if (store_directory == directory() && layout().other) {
        return invalid(fmt::format(
            "{} is partway through a move to several stores; start the node, let it heal or "
            "delete its damaged keys, and restart it to finish the move",
            printable(directory())));
      }
      FAWN_RETURN_IF_ERROR(check_no_replica_is_better(loop, store_directory));
    }
    Verdict verdict;
    std::vector<std::string> originals;
    for (const std::string& store_directory : store_directories()) {
      FAWN_LET_OR_RETURN(repair,
                         run_with_progress<store::Repair>(store::repair, "repairing", loop,
                                                          store_directory, cold_directory()));
      add(verdict, repair->verdict,
          std::filesystem::path(store_directory).lexically_relative(directory()));
      if (!repair->original.empty()) {
        originals.push_back(repair->original);
      }
    }
    if (wants_json()) {
      Json json = json_of(directory(), verdict);
      json["original"] = originals.empty() ? Json() : Json(originals.front());
      json["originals"] = originals;
      print_json(json);
    } else if (originals.empty()) {
      fmt::print("{} needs no repair\n", printable(directory()));
    } else {
      print_damage(verdict);
      fmt::print("{} is repaired{}; the original is kept as {}\n", printable(directory()),
                 verdict.has_loss() ? ", without what is lost" : " and lost nothing",
                 printable(fmt::format("{}", fmt::join(originals, " and "))));
    }
    return verdict.has_loss() ? Exit::negative : Exit::success;
  }

  bool is_last_copy_ = false;
};

}  // namespace

void add_store_verify(Subcommands& all) {
  all.push_back(subcommand<Verify>("store verify",
                                   "Check every byte of a store; exit with 1 if any is damaged",
                                   "fawn store verify /var/lib/fawn"));
}

void add_store_repair(Subcommands& all) {
  all.push_back(subcommand<Repair>(
      "store repair",
      "Rebuild a damaged store, keep the original, and exit with 1 if keys are lost",
      "fawn store repair /var/lib/fawn"));
}

}  // namespace fawn::tools
