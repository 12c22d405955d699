#include "tools/bench/load/benchmark.hpp"

#include <fmt/core.h>

#include <fstream>

#include "actors/net/resolver.hpp"
#include "store/engine.hpp"
#include "store/io/file_error.hpp"
#include "tools/bench/load/report.hpp"
#include "tools/cli/secret_file.hpp"
#include "tools/cli/text.hpp"

namespace fawn::tools::load {
namespace {

using namespace std::chrono_literals;
using Counts = std::vector<std::uint64_t>;

constexpr std::uint64_t keys_in_flight_max = 1 << 24;
constexpr std::uint64_t key_bytes_max = 250;
constexpr double ring_search_max = 1e9;

template <class Count>
Options::Reader counts_into(std::vector<Count>& target, std::uint64_t most) {
  return Options::into(target, list_of<Count>(count_in(1, most)));
}

class LoadBenchmark final : public Command {
public:
  explicit LoadBenchmark(std::vector<Protocol> protocols)
      : protocols_(std::move(protocols)), protocol_(protocols_.front().name) {}

  void declare(Options& options) override {
    options.custom(
        "server", "HOST:PORT,...", "",
        "Where to connect; by default the protocol's usual port on this host",
        Options::into(target_.addresses, list_of<actors::Address>(actors::Address::parse)));
    options.choice("protocol", protocol_, names_of(protocols_), "What the server speaks");
    if (protocols_.front().has_password) {
      options.custom("password-file", "FILE", "", "Holds the server's password",
                     Options::into(target_.password, read_secret));
    }
    options.choice("workload", workload_, names_of(workloads()),
                   "mix is one set to six gets; load and verify visit each key once");
    options.number("keys", keys_, "Keys to store and choose from", 1, std::uint64_t{1} << 40);
    options.custom("value-size", "SIZE", "", "In place of the workload's own",
                   Options::into(value_bytes_, parse_size));
    options.custom("key-size", "SIZE", "", "In place of the workload's own, from 16 to 250 B",
                   Options::into(key_bytes_, parse_size));
    options.choice("distribution", distribution_, {"workload", "uniform", "zipfian"},
                   "How keys are chosen");
    options.real("ring-share", ring_share_, 1e-6, 1,
                 "Use only keys in this first part of Fawn's ring, to make a range hot");
    options.flag("no-load", no_load_, "The keys are there from a run with the same sizes");
    options.custom("connections", "N,...", "64", "A list gives one row each",
                   counts_into(connections_, 1 << 20));
    options.number("depth", base_.depth, "Requests in flight on a connection", 1, 65536);
    options.custom("width", "N,...", "1", "Keys in a get", counts_into(widths_, 65536));
    options.custom("rate", "N,...", "",
                   "Requests a second, with latency counted from when each was due; without it, "
                   "each is sent when the last is answered",
                   counts_into(rates_, 1'000'000'000));
    options.flag("sweep", sweep_, "Find the peak, then run at fixed rates from 10 to 90% of it");
    options.duration("duration", base_.duration, "How long each row is measured", 1ms);
    options.duration("warm-up", base_.warm_up, "How long each row runs before that");
    options.duration("interval", base_.interval, "The step of the timeline", 1ms);
    options.duration("timeout", base_.patience, "Give up after this long with no reply", 1ms);
    options.number("seed", base_.seed, "Picks the sequence of requests");
    options.custom("server-pid", "PID,...", "", "Report the CPU time of these local processes",
                   counts_into(target_.processes, 1 << 22));
    options.custom(
        "powercap", "DIR", EnergyMeter::usual_directory,
        "Where RAPL counts this machine's energy; by default read only for a local server",
        Options::into(target_.energy,
                      [](auto directory) { return EnergyMeter::open(std::string(directory)); }));
    options.flag("json", json_, "Print JSON");
    options.text("html", "FILE", html_path_, "Also write a report with plots");
  }

  Result<Exit> run() override {
    FAWN_RETURN_IF_ERROR(prepare());
    // Opened first, so that a bad path does not cost a whole run, and emptied only after one.
    if (!html_path_.empty() && !std::ofstream(html_path_, std::ios::app)) {
      return store::file_error("write", html_path_, errno);
    }
    FAWN_RETURN_IF_ERROR(measure(KeySpace(keys_, ring_share_)));
    fmt::print("{}", json_ ? report_.as_json() : report_.as_text());
    if (!html_path_.empty() && !(std::ofstream(html_path_) << report_.as_html() << std::flush)) {
      return store::file_error("write", html_path_, errno);
    }
    return report_.sound() ? Exit::success : Exit::negative;
  }

private:
  Result<> prepare() {
    target_.protocol = *std::ranges::find(protocols_, protocol_, &Protocol::name);
    if (target_.addresses.empty()) {
      target_.addresses = {*actors::Address::parse(target_.protocol.default_address)};
    }
    if (!target_.energy && server_is_local()) {
      if (auto meter = EnergyMeter::open(EnergyMeter::usual_directory)) {
        target_.energy = *std::move(meter);
      }
    }
    report_ = {.protocol = protocol_, .keys = keys_};
    for (const actors::Address& address : target_.addresses) {
      report_.server += (report_.server.empty() ? "" : ",") + address.text();
    }
    Workload& workload = base_.workload = workload_named(workload_);
    workload.value_bytes = value_bytes_.value_or(workload.value_bytes);
    workload.key_bytes = key_bytes_.value_or(workload.key_bytes);
    if (distribution_ != "workload") {
      if (workload.keys != Workload::Keys::uniform && workload.keys != Workload::Keys::zipfian) {
        return invalid(fmt::format("{} has its own order of keys; drop --distribution", workload_));
      }
      workload.keys =
          distribution_ == "uniform" ? Workload::Keys::uniform : Workload::Keys::zipfian;
    }
    return check_limits();
  }

  bool server_is_local() const {
    const auto is_local = [](const actors::Address& address) {
      const auto loopback = actors::is_loopback(address);
      return loopback && *loopback;
    };
    return !target_.processes.empty() || std::ranges::all_of(target_.addresses, is_local);
  }

  Result<> check_limits() const {
    if (base_.workload.value_bytes > store::value_bytes_max) {
      return invalid(
          fmt::format("--value-size is at most {}", format_size(store::value_bytes_max)));
    }
    if (base_.workload.key_bytes < sizeof(BenchKey) || base_.workload.key_bytes > key_bytes_max) {
      return invalid(fmt::format("--key-size is from {} to {} B", sizeof(BenchKey), key_bytes_max));
    }
    if (!base_.workload.is_plain() && !target_.protocol.has_every_workload) {
      return invalid(fmt::format(
          "{} takes only gets and sets of 16 B keys; choose another --workload", protocol_));
    }
    if (ring_share_ < 1 && base_.workload.key_bytes != sizeof(BenchKey)) {
      return invalid("--ring-share needs keys of 16 B");
    }
    if (std::ranges::max(connections_) * base_.depth * std::ranges::max(widths_) >
        keys_in_flight_max) {
      return invalid(fmt::format("--connections times --depth times --width is at most {}",
                                 keys_in_flight_max));
    }
    if (std::ranges::max(widths_) > 1 && !target_.protocol.has_multi_get) {
      return invalid(fmt::format("{} gets one key at a time; drop --width", protocol_));
    }
    if (ring_share_ < 1 && keys_ / ring_share_ > ring_search_max) {
      return invalid(
          "finding that many keys in so small a --ring-share takes too long; lower --keys");
    }
    if (sweep_ && rates_ != Counts{0}) {
      return invalid("--sweep picks the rates; drop --rate");
    }
    return {};
  }

  Result<> measure(const KeySpace& keys) {
    if (!no_load_ && base_.workload.write_share < 1) {
      Trial load = base_;
      load.workload = workload_named("load");
      load.workload.value_bytes = base_.workload.value_bytes;
      load.workload.key_bytes = base_.workload.key_bytes;
      load.connections = 16;
      load.depth = std::clamp<std::uint64_t>((1 << 20) / (load.workload.value_bytes + 1), 1, 128);
      FAWN_LET_OR_RETURN(result, run_trial(target_, keys, load));
      report_.load = *std::move(result);
    }
    for (const std::uint64_t connections : connections_) {
      for (const std::uint64_t width : widths_) {
        Trial trial = base_;
        trial.connections = connections;
        trial.width = width;
        FAWN_RETURN_IF_ERROR(measure_rates(keys, trial));
      }
    }
    return {};
  }

  Result<> measure_rates(const KeySpace& keys, Trial trial) {
    Counts rates = rates_;
    for (std::size_t index = 0; index < rates.size(); ++index) {
      trial.rate = rates[index];
      // Otherwise each row would find in a cache just the keys that the last one asked for.
      trial.seed = base_.seed * 65536 + report_.trials.size();
      FAWN_LET_OR_RETURN(result, run_trial(target_, keys, trial));
      if (sweep_ && index == 0) {
        for (const double share : {0.1, 0.3, 0.5, 0.7, 0.8, 0.9}) {
          rates.push_back(std::ceil(share * (result->latency.count() + 1) / result->seconds));
        }
      }
      report_.trials.push_back(*std::move(result));
    }
    return {};
  }

  const std::vector<Protocol> protocols_;
  std::string protocol_;
  std::string workload_ = "get";
  std::string distribution_ = "workload";
  std::uint64_t keys_ = 100'000;
  std::optional<std::uint64_t> value_bytes_;
  std::optional<std::uint64_t> key_bytes_;
  double ring_share_ = 1;
  Counts connections_{64};
  Counts widths_{1};
  Counts rates_{0};
  bool no_load_ = false;
  bool sweep_ = false;
  bool json_ = false;
  std::string html_path_;
  Target target_;
  Trial base_{.warm_up = 1s, .duration = 10s, .seed = 1};
  LoadReport report_;
};

}  // namespace

Subcommand benchmark(const std::vector<Protocol>& protocols) {
  return {"bench", "Measure a server under load, checking every value that it returns",
          "fawn bench --workload ycsb-b --sweep --duration 3s --html report.html\n"
          "fawn bench --protocol resp --server 127.0.0.1:6379 --width 1,8,32 --json",
          [protocols] { return std::make_unique<LoadBenchmark>(protocols); }};
}

}  // namespace fawn::tools::load
