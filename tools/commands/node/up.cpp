#include <fmt/core.h>

#include <filesystem>
#include <set>

#include "store/io/file_error.hpp"
#include "store/log/directory.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/commands.hpp"
#include "tools/commands/flags.hpp"
#include "tools/commands/node/process.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;

constexpr unsigned backends_default = 3;
constexpr unsigned backends_max = 256;
/// The node that is both the manager and the front-end.
constexpr std::string_view front_name = "front";
constexpr std::string_view backend_prefix = "backend";

/// The numbers of the back-ends that have a directory.
Result<std::set<unsigned>> find_backends(const std::string& directory) {
  std::set<unsigned> numbers;
  std::error_code error;
  std::string stranger;
  for (const fs::directory_entry& entry : fs::directory_iterator(directory, error)) {
    const std::string name = entry.path().filename();
    const auto number = parse_count(
        name.starts_with(backend_prefix) ? name.substr(backend_prefix.size()) : "", 1, 9999);
    if (number) {
      numbers.insert(*number);
    } else if (!store::is_ignored_entry(name)) {
      stranger = stranger.empty() ? name : std::min(stranger, name);
    }
  }
  if (error && error != std::errc::no_such_file_or_directory) {
    return store::file_error("open", directory, error.value());
  }
  const bool founded = fs::is_directory(fs::path(directory) / front_name, error);
  if (!founded && !stranger.empty()) {
    return Error{
        ErrorCode::foreign,
        fmt::format(
            "{} is not a data directory of `fawn up`: it holds '{}'; choose another --data-dir",
            directory, stranger)};
  }
  if (!founded && !numbers.empty()) {
    return Error{
        ErrorCode::foreign,
        fmt::format("{} has back-ends but not {}/, which holds their cluster's map; restore it",
                    directory, front_name)};
  }
  return numbers;
}

class Up final : public Command {
public:
  void declare(Options& options) override {
    process_.host.memcached = actors::Address{"127.0.0.1", 11211};
    process_.http.address = actors::Address{"127.0.0.1", 7480};
    options.text("data-dir", "DIR", directory_, "Where the data is kept");
    options.custom("backends", "N", "3, or as many as the directory has", "Back-ends to run",
                   Options::into(backends_, count_in(1, backends_max)));
    options.custom("replicas", "R", "3, or as many as there are back-ends",
                   "For a new cluster: copies of each key",
                   Options::into(replicas_, parse_replicas));
    options.custom("memcached", "HOST:PORT", process_.host.memcached->text(),
                   "For memcached clients; port 0 picks a free one",
                   Options::into(process_.host.memcached, actors::Address::parse));
    process_.declare(options);
  }

  Result<Exit> run() override {
    FAWN_LET_OR_RETURN(numbers, choose_backends());
    add_node(std::string(front_name), {.backend = false});
    for (const unsigned number : *numbers) {
      add_node(fmt::format("{}{}", backend_prefix, number), {.manager = false, .frontend = false});
    }
    const auto count = static_cast<unsigned>(numbers->size());
    // The back-ends share one device and one process's RAM.
    process_.host.store.tiering.flash_bytes /= count;
    process_.host.store.tiering.index_bytes /= count;
    process_.settings.replicas =
        replicas_ != 0 ? replicas_ : std::min(process_.settings.replicas, count);
    process_.host.bootstrap = actors::Bootstrap{process_.settings, count};
    return run_process(process_,
                       {Greeting::When::serving, [this](const auto& host, const auto& addresses) {
                          return greet(host, addresses);
                        }});
  }

private:
  Result<std::set<unsigned>> choose_backends() const {
    FAWN_LET_OR_RETURN(numbers, find_backends(directory_));
    const std::size_t wanted = backends_ != 0     ? backends_
                               : numbers->empty() ? std::max(backends_default, replicas_)
                                                  : numbers->size();
    if (wanted < numbers->size()) {
      return invalid(
          fmt::format("{} has {} back-ends, not {}; take one out with `fawn cluster remove`, then "
                      "delete its directory",
                      directory_, numbers->size(), wanted));
    }
    if (replicas_ > wanted) {
      return invalid(fmt::format(
          "--replicas {} needs at least as many --backends, and there are {}", replicas_, wanted));
    }
    for (unsigned number = numbers->empty() ? 1 : *numbers->rbegin() + 1; numbers->size() < wanted;
         ++number) {
      numbers->insert(number);
    }
    return numbers;
  }

  void add_node(const std::string& name, actors::Roles roles) {
    process_.host.nodes.push_back({fs::path(directory_) / name, name, roles});
    if (!process_.cold_directory.empty()) {
      process_.host.nodes.back().cold_directory = fs::path(process_.cold_directory) / name;
    }
  }

  std::string greet(const actors::Host& host, const std::string& addresses) const {
    const actors::ClusterMap* map = host.leading_map();
    const unsigned replicas = map != nullptr ? map->settings.replicas : process_.settings.replicas;
    std::string text = fmt::format("Fawn is {}: back-ends {}, replicas {}, data in {}\n",
                                   map != nullptr ? "up" : "starting",
                                   process_.host.nodes.size() - 1, replicas, directory_);
    text += addresses;
    std::string flag =
        host.address() == default_node_address ? "" : " --cluster " + host.address().text();
    flag += process_.host.tls ? " --tls-dir CLIENT_DIR" : "";
    flag += process_.host.password.empty() ? "" : " --password-file FILE";
    text += fmt::format("Try: {0} put greeting hello{1} && {0} get greeting{1}\n",
                        program_invocation_name, flag);
    if (replicas_ != 0 && replicas_ != replicas) {
      Outlet(STDERR_FILENO)
          .write(
              fmt::format("--replicas {0} is for a new cluster; change this one with `fawn cluster "
                          "set-replicas {0}`\n",
                          replicas_));
    }
    return text;
  }

  std::string directory_ = "fawn-data";
  unsigned backends_ = 0;  // 0 unless given, as is the next
  unsigned replicas_ = 0;
  ProcessOptions process_;
};

}  // namespace

void add_up(Subcommands& all) {
  all.push_back(subcommand<Up>("up", "Run a whole cluster in one process",
                               "fawn up\nfawn up --data-dir /tmp/trial --backends 5 --memcached "
                               "127.0.0.1:0 --listen 127.0.0.1:0"));
}

}  // namespace fawn::tools
