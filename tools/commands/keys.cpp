// put, get and delete.

#include <fmt/core.h>
#include <unistd.h>

#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/session.hpp"

namespace fawn::tools {
namespace {

using actors::Operation;
using actors::Outcome;

class KeyCommand : public Command {
public:
  void declare(Options& options) override {
    options.argument("KEY", operation_.key,
                     "Up to 4096 bytes; put -- before one that starts with --");
    session_.declare(options);
  }

protected:
  /// Exit::negative if the key is absent.
  Result<Exit> perform(Operation::Kind kind) {
    operation_.kind = kind;
    FAWN_RETURN_IF_ERROR(session_.open());
    FAWN_LET_OR_RETURN(outcome, session_.call(operation_));
    answer_ = std::move(outcome->value);
    if (outcome->status == Outcome::Status::not_found) {
      fmt::print(stderr, "fawn: key '{}' not found\n", printable(operation_.key));
      return Exit::negative;
    }
    if (outcome->status != Outcome::Status::ok) {
      return invalid(fmt::format(
          "a value of {} bytes is too large: the limit is the cluster's --max-value-size",
          operation_.value.size()));
    }
    return Exit::success;
  }

  Operation operation_;
  std::string answer_;

private:
  Session session_;
};

class Put final : public KeyCommand {
public:
  void declare(Options& options) override {
    KeyCommand::declare(options);
    options.argument("VALUE", operation_.value, "Its value, or - to read standard input");
    options.custom("ttl", "TIME", "never", "Expire the key after this long",
                   milliseconds_into(ttl_, actors::Milliseconds(1)));
  }

  Result<Exit> run() override {
    if (operation_.value == "-") {
      FAWN_LET_OR_RETURN(bytes, read_file("-", store::value_bytes_max));
      operation_.value = *std::move(bytes);
    }
    if (ttl_.count() != 0) {
      const auto now = std::chrono::system_clock::now().time_since_epoch();
      operation_.expires_ms = (std::chrono::ceil<actors::Milliseconds>(now) + ttl_).count();
    }
    return perform(Operation::Kind::set);
  }

private:
  actors::Milliseconds ttl_{};
};

class Get final : public KeyCommand {
public:
  Result<Exit> run() override {
    auto status = perform(Operation::Kind::get);
    if (status && *status == Exit::success) {
      // A pipe or a file gets the exact bytes.
      if (isatty(STDOUT_FILENO) != 0 && !answer_.ends_with('\n')) {
        answer_ += '\n';
      }
      std::fwrite(answer_.data(), 1, answer_.size(), stdout);
    }
    return status;
  }
};

class Delete final : public KeyCommand {
public:
  Result<Exit> run() override { return perform(Operation::Kind::erase); }
};

}  // namespace

void add_keys(Subcommands& all) {
  all.push_back(subcommand<Put>(
      "put", "Store a value",
      "fawn put greeting hello\nfawn put logo - --cluster 10.0.0.1:7400 < logo.png"));
  all.push_back(
      subcommand<Get>("get", "Print a value; exit 1 if the key is absent", "fawn get greeting"));
  all.push_back(subcommand<Delete>("delete", "Delete a key; exit 1 if it was absent",
                                   "fawn delete greeting"));
}

}  // namespace fawn::tools
