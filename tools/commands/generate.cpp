#include <fmt/core.h>

#include "tools/cli/manual.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

class Generate final : public Command {
public:
  explicit Generate(Subcommands (*list)()) : list_(list) {}

  void declare(Options& options) override {
    options.argument("man|bash", kind_, "The manual page, or completion for bash");
  }

  Result<Exit> run() override {
    if (kind_ != "man" && kind_ != "bash") {
      return invalid(fmt::format("cannot generate '{}'; choose man or bash", kind_));
    }
    fmt::print("{}", kind_ == "man" ? man_page(list_(), FAWN_VERSION) : bash_completion(list_()));
    return Exit::success;
  }

private:
  Subcommands (*list_)();
  std::string kind_;
};

}  // namespace

void add_generate(Subcommands& all, Subcommands (*list)()) {
  all.push_back({"generate", "Print the manual page, or completion for bash",
                 "fawn generate man | man -l -\nsource <(fawn generate bash)",
                 [list] { return std::make_unique<Generate>(list); }});
}

}  // namespace fawn::tools
