#include <fmt/format.h>

#include <fstream>

#include "sim/check/linearizability.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

class Sim final : public Command {
public:
  void declare(Options& options) override {
    options.text("check", "FILE", history_path_, "Check a history of client requests");
  }

  Result<Exit> run() override {
    std::ifstream file(history_path_);
    if (!file) {
      return invalid(fmt::format("cannot open {}", history_path_));
    }
    const auto history = sim::read_history(file);
    if (!history) {
      return invalid(fmt::format("{}: {}", history_path_, history.error().message));
    }
    const sim::Finding finding = sim::check_linearizable(*history);
    fmt::print("{}\n", describe(finding));
    return finding.verdict == sim::Verdict::linearizable ? Exit::success : Exit::negative;
  }

private:
  std::string history_path_;
};

}  // namespace

void add_sim(Subcommands& all) {
  all.push_back(subcommand<Sim>("sim", "Check a history", "fawn sim --check history.jsonl"));
}

}  // namespace fawn::tools
