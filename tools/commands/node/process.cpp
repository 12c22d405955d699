#include "tools/commands/node/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <malloc.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <random>

#include "actors/access/refusal_log.hpp"
#include "actors/manager/decide.hpp"
#include "actors/runtime/threads.hpp"
#include "store/io/file_error.hpp"
#include "tools/cli/secret_file.hpp"
#include "tools/cli/text.hpp"
#include "tools/commands/flags.hpp"
#include "tools/commands/node/expiry_watch.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;
using actors::Address;
using actors::Milliseconds;
using actors::Severity;

constexpr auto greeting_delay_max = std::chrono::seconds(3);
constexpr std::uint64_t flash_bytes_min = 4 << 20;

bool is_wildcard(const Address& address) {
  return address.host.find_first_not_of("0.:") == std::string::npos;
}

/// Copies of one image may share either the name or the id, but seldom both.
std::string this_machine() {
  std::array<char, 48> name{};
  ::gethostname(name.data(), name.size() - 1);
  std::string id;
  std::ifstream("/etc/machine-id") >> id;
  return id.empty() ? name.data()
                    : fmt::format("{}-{:04x}", name.data(), store::position_of(id) & 0xffff);
}

Result<bool> parse_durability(std::string_view text) {
  const std::string word = lower_case(text);
  return word == "sync" || word == "buffered" ? Result<bool>(word == "sync")
                                              : invalid("expected sync or buffered");
}

Result<store::IoMethod> parse_io(std::string_view text) {
  const auto method = store::io_method_named(lower_case(text));
  return method ? Result<store::IoMethod>(*method)
                : invalid("expected automatic, io_uring or threads");
}

Result<std::uint64_t> parse_tier_size(std::string_view text) {
  auto bytes = parse_size(text);
  if (bytes && *bytes < 4096) {
    return invalid("expected a size with a unit, as in 20G");
  }
  return bytes;
}

Result<LogFormat> parse_log_format(std::string_view text) {
  const std::string word = lower_case(text);
  if (word != "text" && word != "json") {
    return invalid("expected text or json");
  }
  return word == "json" ? LogFormat::json : LogFormat::text;
}

Result<> check_tiers(const ProcessOptions& options) {
  const store::Tiering& tiering = options.host.store.tiering;
  const bool tiered = !options.cold_directory.empty();
  if (tiered && tiering.flash_bytes == 0) {
    return invalid("--cold-dir needs a --flash-size, as in --flash-size 20G");
  }
  if (!options.host.nodes.back().roles.backend &&
      (tiering.flash_bytes != 0 || tiering.index_bytes != 0)) {
    return invalid(fmt::format("--{} needs backend among the --roles", tiered ? "cold-dir"
                                                                       : tiering.flash_bytes != 0
                                                                           ? "flash-size"
                                                                           : "index-size"));
  }
  if (tiering.flash_bytes != 0 && tiering.flash_bytes < flash_bytes_min) {
    return invalid(fmt::format("--flash-size leaves a back-end {}, and the least is {}",
                               format_size(tiering.flash_bytes), format_size(flash_bytes_min)));
  }
  return {};
}

Result<> check_eviction(const ProcessOptions& options) {
  if (!options.settings.evicts || !options.host.nodes.back().roles.backend) {
    return {};
  }
  if (!options.cold_directory.empty()) {
    return invalid(
        "give --evict or --cold-dir, not both: what does not fit is either dropped or moved");
  }
  if (options.host.store.tiering.flash_bytes == 0) {
    return invalid("--evict needs a --flash-size to keep within, as in --flash-size 20G");
  }
  return {};
}

Result<> check(const ProcessOptions& options) {
  FAWN_RETURN_IF_ERROR(check_tiers(options));
  FAWN_RETURN_IF_ERROR(check_eviction(options));
  if (is_wildcard(options.host.advertise.value_or(options.host.listen))) {
    return invalid(fmt::format(
        "other nodes cannot connect to {}; give this host's address with --advertise HOST:PORT",
        options.host.advertise.value_or(options.host.listen).text()));
  }
  return actors::check(options.settings);
}

/// A listener may be at its default, so the user may not know which flag moves it.
Error name_flag(Error error, const actors::HostOptions& options) {
  if (error.code == ErrorCode::already_exists) {
    const auto names = [&error](const std::optional<Address>& address) {
      return address && error.message.find(address->text() + ':') != std::string::npos;
    };
    error.message += names(options.listen) ? " with --listen"
                     : names(options.resp) ? " with --resp"
                                           : " with --memcached";
  }
  return error;
}

std::string format_addresses(const actors::Host& host) {
  std::string lines;
  if (const auto address = host.memcached_address()) {
    lines += fmt::format("memcached  {}\n", address->text());
  }
  if (const auto address = host.resp_address()) {
    lines += fmt::format("resp       {}\n", address->text());
  }
  return lines + fmt::format("cluster    {}\n", host.address().text());
}

class Process final : public actors::Observer {
public:
  Process(actors::EventLoop& loop, const ProcessOptions& options, Greeting greeting)
      : loop_(loop), options_(options), greeting_(std::move(greeting)) {}

  Result<Exit> run() {
    FAWN_RETURN_IF_ERROR(listen_for_http(loop_.network()));
    FAWN_LET_OR_RETURN(cores,
                       actors::start_threads(loop_, actors_, *this, options_.threads, options_.io));
    loop_.on_signal(SIGTERM, [this] { on_stop_signal(); });
    loop_.on_signal(SIGINT, [this] { on_stop_signal(); });
    loop_.on_signal(SIGHUP, [this] {
      on_log(Severity::warning, "",
             "ignored SIGHUP: settings and certificates are read only at the start");
    });
    std::random_device device;
    const std::uint64_t seed = std::uint64_t{device()} << 32 | device();
    auto host = actors::Host::start(**cores, seed, options_.host);
    if (!host) {
      return name_flag(host.error(), options_.host);
    }
    host_ = *std::move(host);
    if (monitor_) {
      monitor_->watch(*host_);
    }
    loop_.after(greeting_delay_max, [this] {
      greet();
      if (!started_) {
        on_log(Severity::warning, "",
               "not in service yet: still opening its stores, or trying to reach a majority of the "
               "managers");
      }
    });
    loop_.run();
    monitor_.reset();
    expiry_watch_.reset();
    // The actors end in tasks on the loop, and must have ended before their system does.
    host_.reset();
    loop_.stop();
    loop_.run();
    return outcome_;
  }

private:
  Result<> listen_for_http(actors::Network& network) {
    if (!options_.http.address) {
      return {};
    }
    FAWN_LET_OR_RETURN(
        url, monitor_.emplace(loop_, *this, options_.http).listen(network, options_.http_tls()));
    dashboard_line_ = fmt::format("dashboard  {}\n", *url);
    return {};
  }

  void on_started() override {
    started_ = true;
    loop_.post([this] { compare_eviction(); });
    if (greeting_.when == Greeting::When::started) {
      loop_.post([this] { greet(); });
    }
  }
  void on_serving() override {
    loop_.post([this] { greet(); });
  }

  /// Whether keys may be dropped matters too much for a flag to be passed over in silence.
  void compare_eviction() {
    const auto view = host_ ? host_->view() : nullptr;
    if (view && options_.settings.evicts && !view->settings.evicts) {
      on_log(Severity::warning, "",
             "--evict is for a new cluster, and this one does not evict; change that with `fawn "
             "cluster configure --evict on`");
    } else if (view && !options_.settings.evicts && view->settings.evicts) {
      on_log(Severity::warning, "",
             "this cluster evicts keys, though this node was not given --evict; change that with "
             "`fawn cluster configure --evict off`");
    }
  }

  void on_fatal(const Error& error) override {
    outcome_ = outcome_ ? error : outcome_;
    loop_.stop();
  }

  void on_removed() override {
    on_log(Severity::info, "", "removed from the cluster; its data directory may be deleted");
    loop_.post([this] { drain(); });
  }

  void on_log(Severity severity, std::string_view node, std::string_view text) override {
    // A start that goes well is not worth a screenful.
    if (severity == Severity::info && !greeted_) {
      return;
    }
    log_.write(severity == Severity::warning ? "warning" : "info", node, text);
  }

  void on_refusals(std::string_view node, std::string_view text, std::uint64_t count) override {
    refusals_.note(text, {}, node, count);
  }

  void greet() {
    if (!host_ || !outcome_ || std::exchange(greeted_, true)) {
      return;
    }
    output_.write(greeting_.text(*host_, format_addresses(*host_) + dashboard_line_));
    for (const std::string& warning : greeting_.warnings) {
      on_log(Severity::warning, "", warning);
    }
    if (options_.host.tls) {
      expiry_watch_.emplace(loop_, *this, *options_.host.tls);
    }
  }

  void on_stop_signal() {
    if (draining_) {
      on_fatal({ErrorCode::unavailable, "stopped by a second signal before it had drained"});
    }
    drain();
  }

  void drain() {
    if (host_ && !std::exchange(draining_, true)) {
      if (monitor_) {
        monitor_->on_stopping();
      }
      host_->stop([this] { loop_.stop(); });
    }
  }

  actors::EventLoop& loop_;
  const ProcessOptions& options_;
  Greeting greeting_;
  Log log_{options_.log_format};
  Outlet output_{STDOUT_FILENO};
  actors::RefusalLog refusals_{loop_, *this};
  actors::ActorSystem actors_;
  std::unique_ptr<actors::Host> host_;
  std::optional<Monitor> monitor_;
  std::optional<ExpiryWatch> expiry_watch_;
  std::string dashboard_line_;
  Result<Exit> outcome_ = Exit::success;
  bool started_ = false;
  bool greeted_ = false;
  bool draining_ = false;
};

void declare_founding(Options& options, actors::Settings& settings) {
  options.custom("min-replicas", "N", "a majority",
                 "For a new cluster: members that a chain needs to take writes",
                 Options::into(settings.min_replicas, parse_replicas));
  options.number("vids", settings.vids, "For a new cluster: tokens for each unit of weight", 1);
  declare_milliseconds(options, "heartbeat", settings.heartbeat,
                       "For a new cluster: time between heartbeats");
  options.number("heartbeat-misses", settings.heartbeat_misses,
                 "For a new cluster: missed heartbeats that make a node down");
  declare_milliseconds(options, "lease", settings.lease,
                       "For a new cluster: how long a node may serve reads unconfirmed");
  declare_milliseconds(options, "grace", settings.grace,
                       "For a new cluster: how long a failed back-end keeps its ranges", {});
  options.flag("evict", settings.evicts,
               "For a new cluster: drop the least used keys to stay within --flash-size");
  options.custom("copy-rate", "SIZE", "no limit",
                 "For a new cluster: what a back-end's copies may receive in a second",
                 Options::into(settings.copy_bytes_per_second, parse_copy_rate));
}

/// With its missing parents, durably. Adds the new ones to `made`.
Result<> make_directories(const fs::path& path, std::vector<fs::path>& made) {
  fs::path reached;
  for (const fs::path& part : path) {
    const fs::path parent = reached.empty() ? "." : reached;
    reached /= part;
    std::error_code error;
    if (fs::create_directory(reached, error)) {
      made.push_back(reached);
      const store::Descriptor opened(::open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
      error.assign(!opened || ::fsync(opened.get()) != 0 ? errno : 0, std::generic_category());
    }
    if (error) {
      return store::file_error("make the directory", reached.string(),
                               error.value() == EEXIST ? ENOTDIR : error.value());
    }
  }
  return {};
}

void prepare_process() {
  // A closed log pipe and a limit on file size are to be errors, not the end of the process.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // For the times before and after the loop, which logs it.
  std::signal(SIGHUP, SIG_IGN);
#ifdef __GLIBC__
  // By default each large batch is given back to the kernel, and the next one faults it in again.
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 16 << 20);
#endif
}

Result<Exit> run_loop(const ProcessOptions& options, Greeting greeting) {
  FAWN_LET_OR_RETURN(loop, actors::EventLoop::create(options.io));
  if (const std::string methods = (*loop)->description();
      options.io != store::IoMethod::threads &&
      methods != "sockets by io_uring, files by io_uring") {
    Log(options.log_format)
        .write("info", "", "this system lacks or forbids some of io_uring: " + methods);
  }
  return Process(**loop, options, std::move(greeting)).run();
}

Result<Exit> check_and_run(const ProcessOptions& options, Greeting greeting) {
  FAWN_RETURN_IF_ERROR(check(options));
  const Security::Port http{"http", options.http.address, options.http_tls() != nullptr,
                            "http-password-file", !options.http.password.empty()};
  FAWN_LET_OR_RETURN(warnings, options.security.check(options.host, http));
  greeting.warnings = *std::move(warnings);
  std::vector<fs::path> made;
  Result<> ready;
  for (const actors::NodeOptions& node : options.host.nodes) {
    ready = ready ? make_directories(node.directory, made) : ready;
  }
  auto outcome = ready ? run_loop(options, std::move(greeting)) : ready.error();
  // Empty directories from a start that failed would count as back-ends at the next one.
  for (; !outcome && !made.empty(); made.pop_back()) {
    ::rmdir(made.back().c_str());
  }
  return outcome;
}

}  // namespace

Result<std::string> parse_label(std::string_view text) {
  constexpr std::size_t label_bytes_max = 63;
  const bool plain = printable(text) == text && text.find_first_of(" :,=#\"'") == std::string::npos;
  if (text.empty() || text.size() > label_bytes_max || !plain) {
    return invalid("expected 1 to 63 characters, with no spaces, quotes or any of : , = #");
  }
  return std::string(text);
}

ProcessOptions::ProcessOptions() {
  host.listen = default_node_address;
  host.machine = this_machine();
  threads = std::min(actors::usable_cores(), actors::shards_max);
}

void ProcessOptions::declare(Options& options) {
  options.custom("listen", "HOST:PORT", host.listen.text(),
                 "For other nodes and the fawn command; port 0 picks a free one",
                 Options::into(host.listen, Address::parse));
  options.custom("resp", "HOST:PORT", "none", "For Redis clients; port 0 picks a free one",
                 Options::into(host.resp, Address::parse));
  http.declare(options);
  options.custom("advertise", "HOST:PORT", "as --listen", "Where other nodes reach this process",
                 Options::into(host.advertise, parse_peer));
  options.custom(
      "durability", "sync|buffered", "sync",
      "Acknowledge a write on stable storage, or in the kernel with a sync within a second",
      Options::into(host.store.sync, parse_durability));
  options.size("max-value-size", host.value_bytes_max, "The largest value", 1 << 10,
               store::value_bytes_max);
  options.size("cache-size", host.cache_bytes,
               "RAM for values that were read lately; 0 turns that off");
  options.number("max-connections", host.limits.connections,
                 "Of memcached and Redis clients, and as many on Fawn's own protocol", 1);
  options.custom("password-file", "FILE", "none", "Holds the password that clients must give",
                 Options::into(host.password, read_secret));
  security.declare(options, host);
  options.custom("threads", "N", "every core that it may use",
                 "Shards, each with a thread and a store",
                 Options::into(threads, count_in(1, actors::shards_max)));
  options.flag("restripe", host.restripes,
               "Give each shard a store at this start, however much data that moves");
  options.custom("machine", "NAME", "made from the host's name and id",
                 "Replicas go to different machines where there are enough",
                 Options::into(host.machine, parse_label));
  options.flag("direct-reads", host.store.direct_reads, "Read past the page cache");
  options.size("segment-size", host.store.segment_bytes, "Of one log file", 64 << 10, 1 << 30);
  options.text("cold-dir", "DIR", cold_directory,
               "On a large, slow disk, for the data that does not fit in --flash-size");
  options.custom("flash-size", "SIZE", "the whole disk", "What the data in --data-dir may take",
                 Options::into(host.store.tiering.flash_bytes, parse_tier_size));
  options.custom("index-size", "SIZE",
                 "under 4 bytes a key; with --cold-dir, a sixteenth of --flash-size",
                 "RAM for the index. With less, the store writes more",
                 Options::into(host.store.tiering.index_bytes, parse_tier_size));
  options.flag("keep-format", host.keeps_format,
               "Leave the store in format 1, which the last release can open");
  options.custom("io", "METHOD", "automatic",
                 "automatic, io_uring, or threads, which also means epoll for sockets",
                 Options::into(io, parse_io));
  declare_milliseconds(options, "request-timeout", host.request_timeout,
                       "How long a client's request is retried");
  declare_milliseconds(options, "disk-timeout", host.disk_timeout,
                       "A longer write or sync counts as a failed disk");
  declare_milliseconds(options, "election-timeout", host.election_timeout,
                       "Silence after which the managers elect a leader", Milliseconds(10));
  declare_milliseconds(options, "scrub-interval", host.scrub_interval,
                       "Time between background checks of the log", Milliseconds(100));
  options.custom("log-format", "text|json", "text", "Of the lines on standard error",
                 Options::into(log_format, parse_log_format));
  declare_founding(options, settings);
  options.config_file();
}

Result<Exit> run_process(const ProcessOptions& options, Greeting greeting) {
  prepare_process();
  auto outcome = check_and_run(options, std::move(greeting));
  if (!outcome && options.log_format == LogFormat::json) {
    Log(LogFormat::json).write("error", "", outcome.error().message);
    return Exit::error;
  }
  return outcome;
}

}  // namespace fawn::tools
