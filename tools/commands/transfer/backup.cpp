// backup and restore.

#include <fmt/core.h>
#include <sys/stat.h>

#include "tools/cli/progress.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/transfer/backup_file.hpp"
#include "tools/commands/transfer/loader.hpp"
#include "tools/commands/transfer/saver.hpp"

namespace fawn::tools::transfer {
namespace {

class Backup final : public Command {
public:
  void declare(Options& options) override {
    options.argument("FILE", path_,
                     "Replaced only once the backup is whole; - for standard output");
    saver_.declare(options);
  }

  Result<Exit> run() override {
    auto output = Output::create(path_, S_IRUSR | S_IWUSR);
    if (!output || output->is_terminal()) {
      return output ? invalid("a backup is not text; name a file, or use a pipe") : output.error();
    }
    BackupWriter writer;
    return saver_.save(writer, *output);
  }

private:
  std::string path_;
  Saver saver_;
};

/// A pipe can be read only once, and a backup is read twice.
Result<Input> copy_to_scratch(Input& pipe) {
  FAWN_LET_OR_RETURN(copy, Output::create_scratch());
  Progress progress("receiving");
  while (true) {
    FAWN_LET_OR_RETURN(bytes, pipe.take(std::size_t{1} << 20));
    FAWN_RETURN_IF_ERROR(copy->write(*bytes));
    if (bytes->empty()) {
      return std::move(*copy).read_back(pipe.name());
    }
    progress.update(0, 0, format_size(copy->size()));
  }
}

class Restore final : public Command {
public:
  void declare(Options& options) override {
    options.argument("FILE", path_, "From `fawn backup`; - for standard input");
    options.flag("dry-run", dry_run_, "Only check the backup; this needs no cluster");
    loader_.declare(options);
  }

  Result<Exit> run() override {
    auto input = Input::open(path_);
    if (input && !input->is_file() && !dry_run_) {
      input = copy_to_scratch(*input);
    }
    FAWN_RETURN_IF_ERROR(input);
    BackupReader checker(*input);
    const auto items = check(checker);
    if (!items) {
      return Error{items.error().code,
                   items.error().message + (dry_run_ ? "" : "; nothing was restored")};
    }
    fmt::print(stderr, "The backup of {} is sound, and holds {}.\n",
               format_time(checker.started_ms()), counted(*items, "item"));
    if (dry_run_) {
      return Exit::success;
    }
    const Result<> rewound = input->rewind();
    BackupReader reader(*input);
    return rewound ? loader_.load(reader) : rewound.error();
  }

private:
  std::string path_;
  bool dry_run_ = false;
  Loader loader_;
};

}  // namespace
}  // namespace fawn::tools::transfer

void fawn::tools::add_backup(Subcommands& all) {
  all.push_back(subcommand<transfer::Backup>(
      "backup", "Save every item of a running cluster in a checksummed file",
      "fawn backup monday.fawn\nfawn backup - --cluster 10.0.0.1:7400 | zstd > monday.fawn.zst"));
  all.push_back(subcommand<transfer::Restore>(
      "restore", "Check a backup, and store its items in a cluster of any size",
      "fawn restore monday.fawn\nfawn restore monday.fawn --dry-run"));
}
