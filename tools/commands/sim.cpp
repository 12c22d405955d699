#include <fmt/format.h>

#include <cstring>
#include <fstream>
#include <iostream>
#include <thread>

#include "sim/check/linearizability.hpp"
#include "sim/run/seeded_run.hpp"
#include "sim/timeline.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/sim/script.hpp"
#include "tools/commands/sim/sweep.hpp"

namespace fawn::tools {
namespace {

constexpr std::uint64_t seed_max = std::numeric_limits<std::uint64_t>::max();

struct SeedRange {
  std::uint64_t first;
  std::uint64_t last;
};

Result<SeedRange> parse_seeds(std::string_view text) {
  const std::size_t dots = text.find("..");
  if (dots != std::string_view::npos) {
    const auto first = parse_count(text.substr(0, dots), 0, seed_max);
    const auto last = parse_count(text.substr(dots + 2), 0, seed_max);
    if (first && last && *first <= *last) {
      return SeedRange{*first, *last};
    }
  }
  return invalid("expected two numbers in rising order, such as 1..1000");
}

template <class Number>
Options::Reader number_into(std::optional<Number>& target, std::uint64_t least,
                            std::uint64_t most) {
  return Options::into(target, [least, most](auto text) { return parse_count(text, least, most); });
}

Error file_error(const char* action, const std::string& path) {
  return {ErrorCode::io,
          fmt::format("cannot {} {}: {}", action, printable(path), std::strerror(errno))};
}

/// A file that was asked for, or standard output for `-`.
class Output {
public:
  std::string path;

  Result<> open() {
    if (!path.empty() && path != "-") {
      file_.open(path);
    }
    return flush();
  }
  std::ostream& stream() { return path == "-" ? std::cout : file_; }
  Result<> flush() {
    return path.empty() || stream().flush() ? Result<>() : file_error("write", path);
  }

private:
  std::ofstream file_;
};

std::string shell_word(const std::string& text) {
  if (text.find_first_of(" \t'\"\\$`*?;&|<>()") == std::string::npos) {
    return text;
  }
  return fmt::format("'{}'", fmt::join(split(text, '\''), "'\\''"));
}

class Sim final : public Command {
public:
  void declare(Options& options) override {
    options.custom("seed", "N", "", "Run this one seed", number_into(seed_, 0, seed_max));
    options.custom("seeds", "A..B", "", "Run each of these seeds, and report the coverage",
                   Options::into(seeds_, parse_seeds));
    options.text("script", "FILE", script_path_, "Run a written scenario, under seed 1 by default");
    options.text("check", "FILE", check_path_, "Check a history of requests, in JSON Lines");
    options.custom("backends", "N", "", "Use this many back-ends",
                   number_into(run_.backends, 1, 10'000));
    options.custom("requests", "N", "", "Send at least this many requests under faults",
                   number_into(run_.requests, 1, 10'000'000));
    options.custom("faults", "N", "", "Plan this many faults", number_into(run_.faults, 0, 10'000));
    options.text("trace", "FILE", trace_.path,
                 "Write a timeline to FILE.html, or else a line an event (- for standard output)");
    options.text("history", "FILE", history_.path, "Write the requests as --check reads them");
    options.number("jobs", sweep_.jobs, "Run this many seeds at a time", 1, 512);
    options.number("max-failures", sweep_.failures_max, "End a sweep after this many", 1);
    options.flag("json", sweep_.json, "Print a line of JSON for each result");
  }

  Result<Exit> run() override {
    if (auto sense = check_flags(); !sense) {
      return sense.error();
    }
    if (!check_path_.empty()) {
      return check_history();
    }
    if (!script_path_.empty()) {
      auto script = Script::read(script_path_, run_);
      if (!script) {
        return script.error();
      }
      script_ = *std::move(script);
    }
    return seeds_ ? run_sweep() : run_one();
  }

private:
  Result<> check_flags() const {
    const bool simulates = seed_ || seeds_ || !script_path_.empty();
    const bool writes = !trace_.path.empty() || !history_.path.empty();
    if (simulates == !check_path_.empty() || (seed_ && seeds_)) {
      return invalid(
          "give --seed N, --seeds A..B or --check FILE; --script FILE goes alone or with the "
          "seeds");
    }
    if (writes && (seeds_ || !simulates)) {
      return invalid("--trace and --history need a single run: --seed N or --script FILE");
    }
    if ((run_.requests || run_.faults) && (!simulates || !script_path_.empty())) {
      return invalid("--requests and --faults apply only to runs that a seed draws");
    }
    return {};
  }

  Result<Exit> check_history() const {
    std::ifstream file(check_path_);
    if (check_path_ != "-" && !file) {
      return file_error("read", check_path_);
    }
    const auto history = sim::read_history(check_path_ == "-" ? std::cin : file);
    if (!history || history->empty()) {
      return invalid(fmt::format("{}: {}", printable(check_path_),
                                 history ? "it has no requests" : history.error().message));
    }
    const sim::Finding finding = sim::check_linearizable(*history);
    if (finding.verdict == sim::Verdict::undecided) {
      return invalid(describe(finding));
    }
    const bool fine = finding.verdict == sim::Verdict::linearizable;
    if (sweep_.json) {
      Words piece;
      for (const sim::Request& request : finding.piece) {
        piece.push_back(json_line(request));
      }
      fmt::print(R"({{"linearizable":{},"requests":{},"keys":{},"piece":[{}]}}{})", fine,
                 history->size(), finding.keys, fmt::join(piece, ","), "\n");
    } else {
      fmt::print("{} requests, {} keys: {}\n", history->size(), finding.keys, describe(finding));
    }
    return fine ? Exit::success : Exit::negative;
  }

  sim::Report simulate(actors::ActorSystem& actors, sim::Trace& trace, std::uint64_t seed) const {
    const bool echo = !seeds_ && !sweep_.json && trace_.path != "-" && history_.path != "-";
    return script_ ? script_->run(actors, trace, seed, echo) : run_seed(actors, trace, seed, run_);
  }

  Result<Exit> run_sweep() {
    const auto flag = [](const char* name, std::optional<unsigned> value) {
      return value ? fmt::format(" --{} {}", name, *value) : "";
    };
    sweep_.first = seeds_->first;
    sweep_.last = seeds_->last;
    sweep_.replay = "fawn sim" + (script_ ? " --script " + shell_word(script_path_) : "") +
                    flag("backends", run_.backends) + flag("requests", run_.requests) +
                    flag("faults", run_.faults) + " --seed";
    return sweep(sweep_, std::bind_front(&Sim::simulate, this));
  }

  Result<Exit> run_one() {
    for (Output* output : {&trace_, &history_}) {
      if (auto opened = output->open(); !opened) {
        return opened.error();
      }
    }
    sim::Trace trace;
    std::vector<sim::TraceEvent> events;
    const bool page = lower_case(trace_.path).ends_with(".html");
    if (page) {
      trace.listen([&](const sim::TraceEvent& event) { events.push_back(event); });
    } else if (!trace_.path.empty()) {
      // Line by line, so that the trace of a run that aborts is there to its end.
      trace.listen([&](const sim::TraceEvent& event) {
        trace_.stream() << trace.line(event) << '\n' << std::flush;
      });
    }
    actors::ActorSystem actors;
    const sim::Report report = simulate(actors, trace, seed_.value_or(1));
    if (page) {
      trace_.stream() << timeline_page(fmt::format("Fawn simulation, seed {}", report.seed),
                                       describe(report), trace.machines(), events);
    }
    for (std::size_t i = 0; i < report.history.size() && !history_.path.empty(); ++i) {
      history_.stream() << json_line(report.history[i]) << '\n';
    }
    for (Output* output : {&trace_, &history_}) {
      if (auto written = output->flush(); !written) {
        return written.error();
      }
    }
    fmt::print(history_.path == "-" ? stderr : stdout, "{}\n",
               sweep_.json ? to_json(report) : describe(report));
    return report.failure ? Exit::negative : Exit::success;
  }

  std::optional<std::uint64_t> seed_;
  std::optional<SeedRange> seeds_;
  std::string script_path_;
  std::string check_path_;
  Output trace_;
  Output history_;
  sim::RunOptions run_;
  SweepOptions sweep_{.jobs = std::max(1U, std::thread::hardware_concurrency())};
  std::optional<Script> script_;
};

}  // namespace

void add_sim(Subcommands& all) {
  all.push_back(subcommand<Sim>("sim", "Run whole clusters under simulated faults, and check them",
                                "fawn sim --seed 42 --trace out.html\n"
                                "fawn sim --seeds 1..1000\n"
                                "fawn sim --script tests/sim/scenarios/join_as_head.fawn\n"
                                "fawn sim --check history.jsonl"));
}

}  // namespace fawn::tools
