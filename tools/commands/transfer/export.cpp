// export and import.

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>

#include "tools/cli/secret_file.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/flags.hpp"
#include "tools/commands/transfer/json_lines.hpp"
#include "tools/commands/transfer/loader.hpp"
#include "tools/commands/transfer/saver.hpp"
#include "tools/commands/transfer/server.hpp"
#include "tools/commands/transfer/table.hpp"

namespace fawn::tools::transfer {
namespace {

/// JSON may take six bytes for each of a value's.
constexpr std::size_t item_line_bytes_max = 6 * store::value_bytes_max + (std::size_t{1} << 20);

/// Empty if the name does not tell.
std::string format_named_by(const std::string& path) {
  const std::string extension = lower_case(std::filesystem::path(path).extension().string());
  if (extension == ".csv" || extension == ".tsv") {
    return extension.substr(1);
  }
  return extension == ".jsonl" || extension == ".ndjson" || extension == ".json" ? "jsonl" : "";
}

class Export final : public Command {
public:
  void declare(Options& options) override {
    options.argument("FILE", path_, "Replaced only once it is whole; without it, standard output",
                     Options::Count::optional);
    options.choice("format", format_, {"jsonl", "csv", "tsv"},
                   "Without it, as FILE's extension says; jsonl if there is none");
    saver_.declare(options);
  }

  Result<Exit> run() override {
    const std::string name = format_.empty() ? format_named_by(path_) : format_;
    if (name.empty() && std::filesystem::path(path_).has_extension()) {
      return invalid(fmt::format(
          "{} does not end in .jsonl, .csv or .tsv; rename it, or give --format", path_));
    }
    const std::unique_ptr<ItemFormat> format = name == "csv"   ? table_format(',')
                                               : name == "tsv" ? table_format('\t')
                                                               : json_lines_format();
    auto output = Output::create(path_, DEFFILEMODE);
    return output ? saver_.save(*format, *output) : output.error();
  }

private:
  std::string path_ = "-";
  std::string format_;
  Saver saver_;
};

class Import final : public Command {
public:
  void declare(Options& options) override {
    options.argument("SOURCE", source_,
                     "A file of JSON Lines, CSV or TSV; - for standard input; "
                     "memcached://[USER@]HOST[:PORT]; or redis://[USER@]HOST[:PORT][/DATABASE]");
    options.text("columns", "NAME,...", columns_,
                 "For a table with no header, as in key,value,ttl");
    options.text("encoding", "NAME", encoding_,
                 "Of a file that is not in UTF-8 or UTF-16, as in windows-1252");
    options.custom("source-password-file", "FILE", "",
                   "Holds the password of the memcached or Redis",
                   Options::into(password_, read_secret));
    options.flag("dry-run", dry_run_, "Print the items as JSON Lines, and store nothing");
    loader_.declare(options);
  }

  Result<Exit> run() override { return Server::is_url(source_) ? from_server() : from_file(); }

private:
  Result<Exit> from_server() {
    FAWN_LET_OR_RETURN(server, Server::parse(source_));
    server->password = password_;
    server->timeout = loader_.timeout();
    const auto source =
        server->kind == Server::Kind::redis ? read_redis(*server) : read_memcached(*server);
    return source ? take(**source) : source.error();
  }

  Result<Exit> from_file() {
    auto input = Input::open(source_);
    if (!input && parse_peer(source_)) {
      return Error{input.error().code,
                   fmt::format("{0}; for a server, give memcached://{1} or redis://{1}",
                               input.error().message, source_)};
    }
    FAWN_RETURN_IF_ERROR(input);
    if (input->is_file() && !dry_run_) {
      const auto checked = read(*input, [](ItemSource& source) -> Result<Exit> {
        FAWN_RETURN_IF_ERROR(check(source));
        return Exit::success;
      });
      if (const Result<> ready = checked ? input->rewind() : checked.error(); !ready) {
        return Error{ready.error().code, ready.error().message + " (nothing was imported)"};
      }
    }
    return read(*input, [this](ItemSource& source) { return take(source); });
  }

  /// The first line that is not blank tells JSON from a table.
  Result<Exit> read(Input& input, const std::function<Result<Exit>(ItemSource&)>& use) {
    LineReader lines(input, {item_line_bytes_max, encoding_,
                             "save it as UTF-8, or give --encoding, as in windows-1252"});
    Result<bool> more = lines.next();
    while (more && *more && is_blank(lines.text())) {
      more = lines.next();
    }
    FAWN_RETURN_IF_ERROR(more);
    const std::string_view first = trim_blanks(lines.text());
    const bool json = first.starts_with('{') || first.starts_with("[{") || first == "[" ||
                      format_named_by(source_) == "jsonl";
    if (!*more) {
      return use(*read_json_lines(lines));  // There are no items, in any format.
    }
    lines.hold();
    return use(json && columns_.empty() ? *read_json_lines(lines) : *read_table(lines, columns_));
  }

  Result<Exit> take(ItemSource& source) { return dry_run_ ? print(source) : loader_.load(source); }

  static Result<Exit> print(ItemSource& source) {
    const auto format = json_lines_format();
    auto output = Output::create("-", 0);
    const auto write = [&](const std::vector<Item>& items) {
      std::string text;
      format->add(items, text);
      return output->write(text);
    };
    const Result<> printed = output ? drain(source, "reading", write) : output.error();
    source.remarks.print();
    FAWN_RETURN_IF_ERROR(printed);
    return source.remarks.has_skipped() ? Exit::negative : Exit::success;
  }

  std::string source_;
  std::string columns_;
  std::string encoding_;
  std::string password_;
  bool dry_run_ = false;
  Loader loader_;
};

}  // namespace
}  // namespace fawn::tools::transfer

void fawn::tools::add_export(Subcommands& all) {
  all.push_back(subcommand<transfer::Export>("export", "Write every item as JSON Lines, CSV or TSV",
                                             "fawn export items.csv\nfawn export | jq -r .key"));
  all.push_back(subcommand<transfer::Import>(
      "import", "Store the items of a file, or of a running memcached or Redis",
      "fawn import items.csv\nfawn import pairs.tsv --columns key,value --dry-run\n"
      "fawn import redis://10.0.0.9:6379 --source-password-file redis.password"));
}
