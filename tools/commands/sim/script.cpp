#include "tools/commands/sim/script.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "actors/manager/decide.hpp"
#include "tools/cli/options.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"

namespace fawn::tools {
namespace {

using namespace std::chrono_literals;

constexpr unsigned nodes_max = 10'000;
constexpr std::size_t key_bytes_max = 250;
constexpr std::size_t value_bytes_max = 1'000'000;

Words words_of(std::string_view line) {
  std::istringstream in{std::string(line)};
  Words words;
  for (std::string word; in >> word && !word.starts_with('#');) {
    words.push_back(word);
  }
  return words;
}

bool is_placeholder(std::string_view part) {
  return part.front() >= 'A' && part.front() <= 'Z';
}

template <class Items, class Item>
bool has(const Items& items, const Item& wanted) {
  return std::find(std::begin(items), std::end(items), wanted) != std::end(items);
}

bool fits(const Words& pattern, const Words& words) {
  return std::equal(pattern.begin(), pattern.end(), words.begin(), words.end(),
                    [](const std::string& part, const std::string& word) {
                      return is_placeholder(part) || has(split(part, '|'), word);
                    });
}

Error no_such_step(const Words& words) {
  Words verbs;
  Words forms;
  for (const StepForm& form : step_forms()) {
    const auto first = split(split(form.pattern, ' ').front(), '|');
    verbs.insert(verbs.end(), first.begin(), first.end());
    if (has(first, words.front())) {
      forms.push_back(fmt::format("'{}'", form.pattern));
    }
  }
  if (!forms.empty()) {
    return invalid(fmt::format("expected {}", fmt::join(forms, " or ")));
  }
  const auto near = closest(words.front(), verbs);
  return invalid(fmt::format("no step starts with '{}'; {}", printable(words.front()),
                             near ? "did you mean '" + *near + "'?" : "see docs/simulation.md"));
}

template <class T>
Result<> outcome_of(const Result<T>& result) {
  return result ? Result<>() : result.error();
}

}  // namespace

Result<Script> Script::read(const std::string& path, const sim::RunOptions& options) {
  Script script;
  script.backends_ = options.backends;
  if (auto read = for_each_line(path, [&](auto line) { return script.read_line(line); }); !read) {
    return read.error();
  }
  if (script.steps_.empty()) {
    return invalid(fmt::format("{} has no steps; see docs/simulation.md", printable(path)));
  }
  return script;
}

Result<> Script::read_line(std::string_view line) {
  const Words words = words_of(line);
  if (words.empty()) {
    return {};
  }
  if ((words.front() == "cluster") != blueprint_.nodes.empty()) {
    return invalid(
        "a script has one 'cluster' line, such as 'cluster nodes=3', and it comes first");
  }
  if (words.front() == "cluster") {
    return read_cluster({words.begin() + 1, words.end()});
  }
  for (const StepForm& form : step_forms()) {
    const Words pattern = words_of(form.pattern);
    if (!fits(pattern, words)) {
      continue;
    }
    ScenarioStep step{fmt::format("{}", fmt::join(words, " ")), &form};
    for (std::size_t i = 0; i < words.size(); ++i) {
      if (auto checked = check_argument(pattern[i], words[i]); !checked) {
        return invalid(fmt::format("'{}': {}", printable(words[i]), checked.error().message));
      }
      if (is_placeholder(pattern[i]) || has(pattern[i], '|')) {
        step.arguments.push_back(words[i]);
      }
    }
    steps_.push_back(std::move(step));
    return {};
  }
  return no_such_step(words);
}

Result<> Script::read_cluster(const Words& settings) {
  struct Group {
    const char* flag;
    const char* prefix;
    actors::Roles roles;
    unsigned count = 0;
  };
  std::array<Group, 4> groups{{{"nodes", "n", {true, true, true}},
                               {"managers", "m", {true, false, false}},
                               {"frontends", "f", {false, true, false}},
                               {"backends", "b", {false, false, true}}}};
  actors::Settings& shared = blueprint_.settings;
  std::chrono::nanoseconds grace = shared.grace;
  std::uint64_t cache_bytes = blueprint_.host.cache_bytes;
  unsigned lodgers = 0;
  Options options;
  options.number("lodgers", lodgers, "", 0, nodes_max);
  for (Group& group : groups) {
    options.number(group.flag, group.count, "", 0, nodes_max);
  }
  options.number("replicas", shared.replicas, "", 1);
  options.number("min-replicas", shared.min_replicas, "");
  options.number("vids", shared.vids, "", 1);
  options.number("shards", blueprint_.shards, "", 1, actors::shards_max);
  options.duration("grace", grace, "");
  options.size("cache", cache_bytes, "");
  options.size("segment", blueprint_.host.store.segment_bytes, "", 4096, 64 << 20);
  options.flag("direct-reads", blueprint_.host.store.direct_reads, "");
  options.size("flash", blueprint_.host.store.tiering.flash_bytes, "", 64 << 10);
  Words flags;
  for (const std::string& setting : settings) {
    flags.push_back("--" + setting);
  }
  if (auto parsed = options.parse(flags); !parsed) {
    return parsed;
  }
  shared.grace = std::chrono::ceil<actors::Milliseconds>(grace);
  blueprint_.host.cache_bytes = cache_bytes;
  blueprint_.tiered = blueprint_.host.store.tiering.flash_bytes != 0;
  groups.back().count = backends_.value_or(groups.back().count);
  for (const Group& group : groups) {
    const unsigned count = group.count + (&group == &groups.back() ? lodgers : 0);
    if (count == 0 && groups.front().count == 0 && &group != &groups.front()) {
      return invalid("a cluster needs nodes=N, or else managers=N, frontends=N and backends=N");
    }
    for (unsigned i = 1; i <= group.count; ++i) {
      blueprint_.nodes.push_back({fmt::format("{}{}", group.prefix, i), group.roles});
      node_names_.insert(blueprint_.nodes.back().name);
    }
  }
  blueprint_.nodes.front().lodgers = lodgers;
  return check(shared);
}

Result<> Script::check_argument(std::string_view placeholder, const std::string& word) {
  if (placeholder == "NODE" || placeholder == "NODES") {
    const auto names =
        placeholder == "NODE" ? std::vector<std::string_view>{word} : split(word, ',');
    const auto known = [&](std::string_view name) { return has(node_names_, name); };
    if (!(placeholder == "NODES" && word == "all") && !std::ranges::all_of(names, known)) {
      return invalid("no node has that name so far");
    }
  } else if (placeholder == "NEW") {
    if (word == "all" || has(word, ',') || !node_names_.insert(word).second) {
      return invalid("expected a new name with no comma");
    }
  } else if (placeholder == "COUNT") {
    return outcome_of(parse_count(word, 1, 1'000'000));
  } else if (placeholder == "DURATION") {
    const auto span = parse_duration(word);
    return span && *span > 24h ? invalid("expected 24h at most") : outcome_of(span);
  } else if (placeholder == "BRANCH" && !has(actors::branch_names, word)) {
    return invalid(fmt::format("expected one of {}", fmt::join(actors::branch_names, ", ")));
  } else if (placeholder == "KEY" && (word.size() > key_bytes_max || printable(word) != word)) {
    return invalid(fmt::format("a key has at most {} printable bytes", key_bytes_max));
  } else if (placeholder == "VALUE" && word.size() > value_bytes_max) {
    return invalid(fmt::format("a value has at most {} bytes", value_bytes_max));
  }
  return {};
}

sim::Report Script::run(actors::ActorSystem& actors, sim::Trace& trace, std::uint64_t seed,
                        bool echo) const {
  sim::Simulation simulation(actors, trace, seed, blueprint_);
  return run_scenario(simulation, steps_, echo);
}

}  // namespace fawn::tools
