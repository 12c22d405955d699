// The cluster commands that change membership or settings.

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "actors/ring/health.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/commands/cluster/cluster_command.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

using actors::Address;
using actors::ClusterMap;
using actors::Milliseconds;
using actors::NodeId;

constexpr const char* node_help = "A name, an address or an id, as in `fawn cluster status`";
constexpr const char* newcomer_help =
    "Where a `fawn serve` with neither --bootstrap nor --join listens";

Result<bool> parse_on_or_off(std::string_view text) {
  const std::string word = lower_case(text);
  if (word != "on" && word != "off" && word != "true" && word != "false") {
    return invalid("expected on or off");
  }
  return word == "on" || word == "true";
}

class Change : public ClusterCommand {
protected:
  virtual void declare_change(Options& /*options*/) {}
  virtual Result<> fill(Plan& plan) = 0;

  Result<> add(Plan& plan, const Address& address, NodeId replaces = {}) {
    const auto node = session_.identify(address);
    if (node && node->id == replaces) {
      return invalid(fmt::format("{} cannot replace itself", node->name));
    }
    return node ? plan.add(address, *node, replaces) : node.error();
  }

  static Result<> set_replicas(Plan& plan, unsigned replicas) {
    actors::Settings settings = plan.map().settings;
    settings.replicas = replicas;
    return plan.configure(settings);
  }

private:
  void declare_own(Options& options) final {
    declare_change(options);
    options.flag("dry-run", dry_run_, "Say what would move, and change nothing");
    options.flag("wait", wait_, "Return only when the data has moved");
  }

  Result<Exit> run_on(const ClusterMap& map) final {
    Plan plan(map);
    FAWN_RETURN_IF_ERROR(fill(plan));
    FAWN_LET_OR_RETURN(survey, session_.survey());
    FAWN_RETURN_IF_ERROR(dry_run_ ? Result<>() : carry_out(plan));
    print_plan(format(), plan, data_bytes(map, *survey),
               dry_run_ ? Stage::planned
               : wait_  ? Stage::finished
                        : Stage::started);
    return Exit::success;
  }

  Result<> carry_out(const Plan& plan) {
    if (auto started = plan.carry_out(session_); !started || !wait_) {
      return started;
    }
    const auto map = session_.wait_for(actors::at_rest);
    return map ? Result<>()
               : Error{map.error().code,
                       "the change goes on, but cannot be followed: " + map.error().message};
  }

  bool dry_run_ = false;
  bool wait_ = false;
};

class Add final : public Change {
  void declare_change(Options& options) override {
    options.argument("ADDRESS", newcomer_help, Options::into(address_, parse_peer));
  }
  Result<> fill(Plan& plan) override { return add(plan, address_); }

  Address address_;
};

class Remove final : public Change {
  void declare_change(Options& options) override {
    options.argument("NODE", node_, node_help);
    options.flag(
        "force", force_,
        "Even if that leaves fewer back-ends than replicas, or gives up the last copy of a range");
  }
  Result<> fill(Plan& plan) override {
    const auto id = plan.map().resolve(node_);
    return id ? plan.remove(*id, force_) : id.error();
  }

  std::string node_;
  bool force_ = false;
};

class Replace final : public Change {
  void declare_change(Options& options) override {
    options.argument("OLD", old_, node_help);
    options.argument("NEW", newcomer_help, Options::into(address_, parse_peer));
  }
  Result<> fill(Plan& plan) override {
    const auto id = plan.map().resolve(old_);
    return id ? add(plan, address_, *id) : id.error();
  }

  std::string old_;
  Address address_;
};

class SetReplicas final : public Change {
  void declare_change(Options& options) override {
    options.argument("R", "Copies of each key", Options::into(replicas_, parse_replicas));
  }
  Result<> fill(Plan& plan) override { return set_replicas(plan, replicas_); }

  unsigned replicas_ = 0;
};

class Configure final : public Change {
  void declare_change(Options& options) override {
    const auto count = count_in(0, 1000);
    options.custom("min-replicas", "N", "",
                   "Members that a chain needs to take writes; 0 for a majority",
                   Options::into(min_replicas_, count));
    options.custom("heartbeat", "TIME", "", "Time between heartbeats",
                   Options::into(heartbeat_, parse_duration));
    options.custom("heartbeat-misses", "N", "", "Missed heartbeats that make a node down",
                   Options::into(misses_, count));
    options.custom("grace", "TIME", "", "How long a failed back-end keeps its ranges",
                   Options::into(grace_, parse_duration));
    options.custom("copy-rate", "SIZE", "",
                   "What a back-end's copies may receive in a second; 0 for no limit",
                   Options::into(copy_rate_, parse_copy_rate));
    options.custom("evict", "on|off", "",
                   "Drop the least used keys to keep each back-end within its --flash-size",
                   Options::into(evicts_, parse_on_or_off));
  }

  Result<> prepare() override {
    return min_replicas_ || heartbeat_ || misses_ || grace_ || copy_rate_ || evicts_
               ? Result<>()
               : invalid("give a setting to change; see --help");
  }

  Result<> fill(Plan& plan) override {
    actors::Settings settings = plan.map().settings;
    settings.min_replicas = min_replicas_.value_or(settings.min_replicas);
    settings.heartbeat = std::chrono::ceil<Milliseconds>(heartbeat_.value_or(settings.heartbeat));
    settings.heartbeat_misses = misses_.value_or(settings.heartbeat_misses);
    settings.grace = std::chrono::ceil<Milliseconds>(grace_.value_or(settings.grace));
    settings.copy_bytes_per_second = copy_rate_.value_or(settings.copy_bytes_per_second);
    settings.evicts = evicts_.value_or(settings.evicts);
    if (evicts_.value_or(false)) {
      FAWN_LET_OR_RETURN(survey, session_.survey());
      fmt::print(stderr, "{}", eviction_warning(plan.map(), *survey));
    }
    return plan.configure(settings);
  }

  std::optional<unsigned> min_replicas_;
  std::optional<unsigned> misses_;
  std::optional<store::Duration> heartbeat_;
  std::optional<store::Duration> grace_;
  std::optional<std::uint64_t> copy_rate_;
  std::optional<bool> evicts_;
};

class AcceptLoss final : public Change {
  Result<> fill(Plan& plan) override { return plan.accept_loss(); }
};

class Apply final : public Change {
  void declare_change(Options& options) override {
    options.argument("FILE", path_,
                     "One node a line, by address or by name, and perhaps a line `replicas = R`. "
                     "Nodes that it leaves out are removed");
  }

  Result<> prepare() override {
    auto read = for_each_line(path_, [this](std::string_view line) { return read_line(line); });
    return read && listed_.empty() ? invalid(fmt::format("{} lists no node", path_)) : read;
  }

  Result<> read_line(std::string_view line) {
    const std::size_t equals = line.find('=');
    if (equals == std::string_view::npos) {
      const std::string_view node = listed_.emplace_back(unquote(line));
      if (node.find_first_of(" \t,;") != std::string_view::npos) {
        return invalid(fmt::format("expected one address or name on a line, found '{}'", line));
      }
      const auto address = parse_peer(node);
      return address || node.find(':') == std::string_view::npos
                 ? Result<>()
                 : invalid(fmt::format("'{}': {}", node, address.error().message));
    }
    if (lower_case(trim(line.substr(0, equals))) != "replicas" || replicas_ != 0) {
      return invalid(fmt::format("expected a node or one line `replicas = R`, found '{}'", line));
    }
    return Options::into(replicas_, parse_replicas)(unquote(trim(line.substr(equals + 1))));
  }

  /// Newcomers come first and removals last, so that no step leaves too few nodes.
  Result<> fill(Plan& plan) override {
    const ClusterMap before = plan.map();
    for (const std::string& node : listed_) {
      FAWN_RETURN_IF_ERROR(keep_or_add(plan, node));
    }
    FAWN_RETURN_IF_ERROR(replicas_ != 0 ? set_replicas(plan, replicas_) : Result<>());
    // Those that are down go first: a manager that is up may be needed to outvote them.
    for (const bool up : {false, true}) {
      for (const auto& [id, node] : before.nodes) {
        if (node.up == up && !kept_.contains(id)) {
          FAWN_RETURN_IF_ERROR(plan.remove(id, false));
        }
      }
    }
    return {};
  }

  /// A line that names no member and reaches no node is an error, never a reason to remove one.
  Result<> keep_or_add(Plan& plan, const std::string& text) {
    const auto address = parse_peer(text);
    std::vector<actors::NodeRecord> members;
    for (const auto& entry : plan.map().nodes) {
      const actors::Profile& profile = entry.second.profile;
      if (!entry.second.leaving &&
          (address ? profile.address == *address
                   : profile.name == text || to_text(profile.id) == text)) {
        members.push_back(entry.second);
      }
    }
    const bool some_up = std::ranges::any_of(members, &actors::NodeRecord::up);
    const auto found =
        address && !some_up
            ? session_.identify(*address)
            : invalid(
                  "the cluster has no such node, or it is leaving; give a new one as HOST:PORT");
    if (found) {
      return keep_host(plan, *address, *found);
    }
    for (const actors::NodeRecord& member : members) {
      // An address stands for the nodes that are there now, not for one that was wiped.
      if (member.up || !some_up) {
        kept_.insert(member.profile.id);
      }
    }
    return members.empty() ? Error{found.error().code,
                                   fmt::format("{}: '{}': {}", path_, text, found.error().message)}
                           : Result<>();
  }

  /// The file may spell an address otherwise than the map does, and several nodes may share it.
  Result<> keep_host(Plan& plan, const Address& address, const actors::Profile& node) {
    kept_.insert(node.id);
    for (const auto& entry : plan.map().nodes) {
      if (entry.second.up && entry.second.profile.address == node.address) {
        kept_.insert(entry.first);
      }
    }
    return plan.add(address, node);
  }

  std::string path_;
  std::vector<std::string> listed_;
  unsigned replicas_ = 0;
  std::set<NodeId> kept_;
};

}  // namespace

void add_cluster_changes(Subcommands& all) {
  all.push_back(
      subcommand<Add>("cluster add", "Add a node", "fawn cluster add 10.0.0.4:7400 --wait"));
  all.push_back(subcommand<Remove>("cluster remove", "Copy a node's data elsewhere, then remove it",
                                   "fawn cluster remove 10.0.0.2:7400 --dry-run"));
  all.push_back(subcommand<Replace>("cluster replace", "Give one node's place to a new one",
                                    "fawn cluster replace 10.0.0.2:7400 10.0.0.5:7400 --wait"));
  all.push_back(subcommand<SetReplicas>("cluster set-replicas",
                                        "Change how many copies each key has",
                                        "fawn cluster set-replicas 5 --wait"));
  all.push_back(subcommand<Apply>("cluster apply",
                                  "Make the membership match a file; safe to run twice",
                                  "fawn cluster apply members.txt --dry-run"));
  all.push_back(subcommand<Configure>("cluster configure",
                                      "Change the settings that all nodes share",
                                      "fawn cluster configure --grace 10m\n"
                                      "fawn cluster configure --copy-rate 50M"));
  all.push_back(subcommand<AcceptLoss>(
      "cluster accept-loss", "Serve ranges that have lost every current copy from what is left",
      "fawn cluster accept-loss --dry-run"));
}

}  // namespace fawn::tools
