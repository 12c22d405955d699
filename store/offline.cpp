#include "store/offline.hpp"

#include <algorithm>

#include "store/engine/feed.hpp"
#include "store/log/directory.hpp"
#include "store/tier/opening.hpp"

namespace fawn::store {
namespace {

using EnginePtr = std::shared_ptr<Engine>;

Outcome<EnginePtr> start_opening(Executor& executor, Disk& disk, EngineOptions options) {
  Outcome<EnginePtr> opened;
  Engine::open(executor, disk, std::move(options), opened.callback());
  return opened;
}

Outcome<std::vector<DirectoryEntry>> list_files(Disk& disk, const std::string& path) {
  return call<std::vector<DirectoryEntry>>(&Disk::list, disk, path);
}

class Verification {
public:
  /// The log will be read `passes` times in all.
  Verification(Executor& executor, Disk& disk, EngineOptions options, OnProgress progress,
               unsigned passes = 1)
      : executor_(executor),
        disk_(disk),
        options_(std::move(options)),
        progress_(std::move(progress)),
        passes_(passes) {}

  /// Stays open, and so locked, afterwards.
  EnginePtr engine;

  Job<Verdict> run() {
    FAWN_LET(opened, co_await start_opening(executor_, disk_, options_));
    engine = std::move(*opened);
    const Job<> reporter = report_progress(0);
    FAWN_LET(damaged, co_await call<std::vector<Entry>>(&Engine::scrub, *engine));
    Verdict verdict;
    for (const Entry& entry : *damaged) {
      const Pending<std::string> key = key_of(entry);
      Casualty casualty{entry};
      casualty.key = co_await key;
      verdict.casualties.push_back(std::move(casualty));
    }
    verdict.stats = engine->stats();
    verdict.findings = engine->findings();
    verdict.incomplete = engine->health().incomplete;
    report(verdict.stats.log_bytes);
    co_return verdict;
  }

  /// Runs until it is destroyed.
  Job<> report_progress(unsigned pass) {
    while (progress_) {
      co_await pause(executor_, std::chrono::milliseconds(100));
      const EngineStats stats = engine->stats();
      report(pass * stats.log_bytes + std::min(stats.walked_bytes, stats.log_bytes));
    }
    co_return {};
  }

  void report(std::uint64_t done_bytes) const {
    if (progress_) {
      progress_(done_bytes, passes_ * engine->stats().log_bytes);
    }
  }

private:
  Pending<std::string> key_of(const Entry& entry) const {
    Pending<std::string> key;
    engine->fetch({&entry, 1}, 0, [give = key.callback()](std::span<const Found> found) {
      give(std::string(found.front().key));
    });
    return key;
  }

  Executor& executor_;
  Disk& disk_;
  EngineOptions options_;
  OnProgress progress_;
  unsigned passes_;
};

class Rebuild {
public:
  Rebuild(Executor& executor, Disk& disk, std::string directory, std::string cold_directory,
          OnProgress progress)
      : executor_(executor),
        disk_(disk),
        directory_(directory.erase(directory.find_last_not_of('/') + 1)),
        draft_(directory_ + ".repairing"),
        cold_directory_(std::move(cold_directory)),
        original_(executor, disk, inspection_options(directory_, cold_directory_),
                  std::move(progress), 2) {}

  Job<Repair> run() {
    FAWN_TRY(co_await undo_interrupted_switch());
    FAWN_LET(verdict, co_await original_.run());
    Repair repair{std::move(*verdict)};
    const auto is_damage = [](const Finding& each) {
      return each.kind != Finding::Kind::torn_tail;
    };
    const std::vector<Finding>& findings = repair.verdict.findings;
    if (repair.verdict.has_loss() || std::any_of(findings.begin(), findings.end(), is_damage)) {
      FAWN_TRY(co_await remove_draft());
      FAWN_TRY(co_await copy_to_draft());
      FAWN_LET(kept, co_await count_originals());
      repair.original = original_name(*kept);
      FAWN_TRY(co_await rename(directory_, repair.original));
      FAWN_TRY(co_await rename(draft_, directory_));
    }
    original_.report(2 * repair.verdict.stats.log_bytes);
    original_.engine = nullptr;
    co_return repair;
  }

private:
  std::string original_name(unsigned number) const {
    return directory_ + ".damaged" + (number == 0 ? "" : "-" + std::to_string(number + 1));
  }

  Job<bool> exists(std::string path) {
    const auto listed = co_await list_files(disk_, path);
    if (!listed && listed.error().code != ErrorCode::not_found) {
      co_return listed.error();
    }
    co_return listed.ok();
  }

  Job<unsigned> count_originals() {
    for (unsigned count = 0;; ++count) {
      FAWN_LET(is_taken, co_await exists(original_name(count)));
      if (!*is_taken) {
        co_return count;
      }
    }
  }

  Job<> rename(std::string from, std::string to) {
    FAWN_TRY(co_await call(&Disk::rename, disk_, from, to));
    co_return co_await call(&Disk::sync_directory, disk_, parent_of(to));
  }

  /// Between the two renames the store is absent. Starting over gives the full report again.
  Job<> undo_interrupted_switch() {
    FAWN_LET(has_store, co_await exists(directory_));
    FAWN_LET(has_draft, co_await exists(draft_));
    FAWN_LET(kept, co_await count_originals());
    if (!*has_store && *has_draft && *kept > 0) {
      FAWN_TRY(co_await rename(original_name(*kept - 1), directory_));
    }
    co_return {};
  }

  Job<> remove_draft() {
    FAWN_TRY(co_await remove_cold_store(disk_, draft_));
    co_return co_await remove_directory(disk_, draft_);
  }

  Job<> copy_to_draft() {
    FAWN_LET(tiering, co_await tiering_beside(disk_, directory_, cold_directory_));
    const EngineOptions options{.directory = draft_,
                                .sync = false,
                                .conversion = original_.engine->stats().format > 1
                                                  ? Conversion::at_opening
                                                  : Conversion::never,
                                .tiering = *tiering};
    FAWN_LET(draft, co_await start_opening(executor_, disk_, options));
    Engine& from = *original_.engine;
    Feed feed(**draft);
    Follower follower = feed.follower();
    follower.write = [write = follower.write](std::span<const Write> writes) {
      for (const Write& each : writes) {
        if (each.kind == Write::Kind::put) {
          write({&each, 1});
        }
      }
    };
    const Job<> reporter = original_.report_progress(1);
    const Arc ring;
    const Result<> copied = co_await call(&Engine::copy, from, ring, follower);
    from.end_copy();
    FAWN_TRY(copied);
    FAWN_TRY(co_await feed.finish());
    if (const Handover handover = from.handover(); handover.stage != Handover::Stage::none) {
      FAWN_TRY(co_await call(&Engine::set_handover, **draft, handover));
    }
    co_return co_await call(&Engine::close, **draft);
  }

  Executor& executor_;
  Disk& disk_;
  std::string directory_;
  std::string draft_;
  std::string cold_directory_;
  Verification original_;
};

/// Lets go of the lock before it answers.
struct Check {
  Verification verification;

  Job<Verdict> run() {
    Result<Verdict> verdict = co_await verification.run();
    verification.engine = nullptr;
    co_return verdict;
  }
};

}  // namespace

std::shared_ptr<void> verify(Executor& executor, Disk& disk, std::string directory,
                             OnProgress progress, Callback<Verdict> done,
                             std::string cold_directory) {
  Check check{{executor, disk, inspection_options(std::move(directory), std::move(cold_directory)),
               std::move(progress)}};
  return launch(executor, std::make_unique<Check>(std::move(check)), std::move(done));
}

std::shared_ptr<void> repair(Executor& executor, Disk& disk, std::string directory,
                             OnProgress progress, Callback<Repair> done,
                             std::string cold_directory) {
  return launch(executor,
                std::make_unique<Rebuild>(executor, disk, std::move(directory),
                                          std::move(cold_directory), std::move(progress)),
                std::move(done));
}

}  // namespace fawn::store
