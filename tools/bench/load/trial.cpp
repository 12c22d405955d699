#include "tools/bench/load/trial.hpp"

#include <fmt/core.h>

#include <ctime>
#include <deque>

#include "actors/runtime/event_loop.hpp"
#include "tools/bench/store/meters.hpp"
#include "tools/cli/progress.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools::load {
namespace {

using store::Duration;
using store::Instant;

/// More connections than this at once could overflow the server's backlog.
constexpr std::uint64_t opening_max = 128;

Result<double> cpu_seconds_of(const std::vector<pid_t>& processes) {
  double seconds = 0;
  for (const pid_t process : processes) {
    clockid_t clock{};
    timespec time{};
    if (clock_getcpuclockid(process, &clock) != 0 || clock_gettime(clock, &time) != 0) {
      return Error{ErrorCode::not_found, fmt::format("--server-pid: no process {}", process)};
    }
    seconds += seconds_in(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec));
  }
  return seconds;
}

class Runner;

/// One connection to the server.
struct Client final : actors::Stream::Handler {
  Client(Runner& owner, actors::Address peer) : runner(owner), address(std::move(peer)) {}

  void on_bytes(std::string_view bytes) override;
  void on_drained() override {}
  void on_end() override { on_error({ErrorCode::io, "the server closed the connection"}); }
  void on_error(const Error& error) override;

  Runner& runner;
  actors::Address address;
  std::unique_ptr<actors::Stream> stream;
  std::unique_ptr<Dialect> dialect;
  std::string input;
};

/// One of the places that a connection has for a request in flight.
struct Slot : Query {
  Client* client = nullptr;
  Instant intended;
  std::size_t found = 0;
  bool reading = false;
};

class Runner final : Dialect::Replies {
public:
  Runner(actors::EventLoop& loop, const Target& target, const KeySpace& keys, const Trial& trial)
      : loop_(loop),
        target_(target),
        keys_(keys),
        trial_(trial),
        values_(keys.count(), trial.workload.value_bytes),
        source_(trial.workload, keys, trial.width, trial.seed),
        progress_(std::string(trial.workload.name)) {
    result_.trial = trial;
  }

  Result<Measurement> run() {
    now_ = heard_ = loop_.now();
    dispatch();
    watch();
    loop_.run();
    if (failure_) {
      return *failure_;
    }
    return std::move(result_);
  }

  void receive(Client& client, std::string_view bytes) {
    now_ = heard_ = loop_.now();
    const std::string_view input = client.input.empty() ? bytes : client.input.append(bytes);
    const auto used = client.dialect->read(input, *this, output_);
    flush(client);
    if (!used) {
      return fail(client, used.error());
    }
    if (client.input.empty()) {
      client.input = bytes.substr(*used);
    } else {
      client.input.erase(0, *used);
    }
    dispatch();
  }

  void fail(const Client& client, const Error& error) {
    const std::string address = client.address.text();
    const bool named = error.message.find(address) != std::string::npos;
    fail({error.code, named ? error.message : fmt::format("{}: {}", address, error.message)});
  }

private:
  enum class Phase : std::uint8_t { opening, warming, measuring, finishing };

  bool sequential() const { return trial_.workload.keys == Workload::Keys::each_once; }

  void fail(const Error& error) {
    failure_ = failure_.value_or(error);
    phase_ = Phase::finishing;
    loop_.stop();
  }

  void after(Duration delay, void (Runner::*step)()) {
    loop_.after(delay, [this, step] {
      now_ = loop_.now();
      (this->*step)();
    });
  }

  /// A connection counts as open once it has answered a get, whatever the answer.
  void open_connections() {
    while (clients_.size() < trial_.connections && in_flight_ < opening_max) {
      const auto& addresses = target_.addresses;
      Client& client = clients_.emplace_back(*this, addresses[clients_.size() % addresses.size()]);
      client.dialect = target_.protocol.make();
      client.stream = loop_.network().connect(client.address);
      client.stream->set_handler(client);
      if (!target_.password.empty()) {
        client.dialect->log_in(target_.password, output_);
      }
      Slot& slot = slots_.emplace_back();
      slot.client = &client;
      slot.keys = {keys_.key(0)};
      ++in_flight_;
      send(slot, true);
    }
    if (in_flight_ == 0) {
      begin_load();
    }
  }

  void begin_load() {
    slots_.resize(trial_.connections * trial_.depth);
    for (std::size_t index = 0; index < slots_.size(); ++index) {
      slots_[index].client = &clients_[index % clients_.size()];
      idle_.push_back(&slots_[index]);
    }
    phase_ = Phase::warming;
    load_began_ = now_;
    if (sequential()) {
      begin_measuring();
    } else {
      after(trial_.warm_up, &Runner::begin_measuring);
    }
  }

  void begin_measuring() {
    phase_ = Phase::measuring;
    began_ = interval_began_ = now_;
    note_cpu_time();
    note_energy();
    after(trial_.interval, &Runner::tick);
    if (!sequential()) {
      after(trial_.duration, &Runner::end_measuring);
    }
  }

  void end_measuring() {
    // A sliver of an interval would show as a spike.
    if (result_.timeline.empty() || now_ - interval_began_ > trial_.interval / 2) {
      close_interval();
    }
    phase_ = Phase::finishing;
    result_.seconds = seconds_in(now_ - began_);
    note_cpu_time();
    note_energy();
    const auto due = static_cast<std::uint64_t>(seconds_in(now_ - load_began_) * trial_.rate);
    result_.unsent = idle_.empty() && due > issued_ ? due - issued_ : 0;
    dispatch();
  }

  /// Called at both ends of the measurement, which leaves the differences.
  void note_cpu_time() {
    result_.client_cpu_seconds = cpu_seconds() - result_.client_cpu_seconds;
    if (const auto seconds = cpu_seconds_of(target_.processes); !seconds) {
      fail(seconds.error());
    } else if (!target_.processes.empty()) {
      result_.server_cpu_seconds = *seconds - result_.server_cpu_seconds.value_or(0);
    }
  }

  /// The first call only sets the meter to zero.
  void note_energy() {
    if (!energy_) {
      return;
    }
    if (const auto joules = energy_->take_joules(); !joules) {
      fail(joules.error());
    } else {
      result_.rapl_joules = result_.rapl_joules ? *result_.rapl_joules + *joules : 0;
    }
  }

  void tick() {
    if (phase_ == Phase::measuring) {
      note_energy();
      close_interval();
      after(trial_.interval, &Runner::tick);
    }
  }

  void close_interval() {
    result_.timeline.push_back(
        {seconds_in(now_ - began_),
         (result_.operations - operations_before_) / seconds_in(now_ - interval_began_),
         result_.errors - errors_before_, recent_.quantile(0.5), recent_.quantile(0.99)});
    recent_ = {};
    interval_began_ = now_;
    operations_before_ = result_.operations;
    errors_before_ = result_.errors;
  }

  /// Shows progress, and gives up on a silent server.
  void watch() {
    if (in_flight_ == 0) {
      heard_ = now_;
    } else if (now_ - heard_ > trial_.patience) {
      return fail({ErrorCode::unavailable,
                   fmt::format("the server has not answered for {}; check --server and --protocol",
                               format_duration(trial_.patience))});
    }
    if (phase_ == Phase::measuring && now_ > began_) {
      const std::string rate =
          fmt::format("{:.0f} ops/s", result_.operations / seconds_in(now_ - began_));
      if (sequential()) {
        progress_.update(result_.operations, keys_.count(), rate);
      } else {
        progress_.update((now_ - began_).count(), trial_.duration.count(), rate);
      }
    }
    after(std::chrono::milliseconds(100), &Runner::watch);
  }

  /// Sends all that is due and has a place.
  void dispatch() {
    if (phase_ == Phase::opening) {
      open_connections();
    }
    for (Slot* slot : rewriting_) {
      send(*slot, false);
    }
    rewriting_.clear();
    while (phase_ != Phase::finishing && !idle_.empty() && !source_.exhausted() && issue()) {
      idle_.pop_front();
    }
    if (in_flight_ == 0 && phase_ == Phase::finishing) {
      loop_.stop();
    } else if (in_flight_ == 0 && source_.exhausted()) {
      end_measuring();
    }
  }

  /// False if the next request is not due yet.
  bool issue() {
    const Instant intended =
        trial_.rate == 0 ? now_ : load_began_ + Duration(std::llround(issued_ * 1e9 / trial_.rate));
    if (intended > now_) {
      if (!std::exchange(timer_set_, true)) {
        after(intended - loop_.now(), &Runner::on_due);
      }
      return false;
    }
    Slot& slot = *idle_.front();
    source_.draw(slot);
    slot.intended = intended;
    ++issued_;
    ++in_flight_;
    send(slot, slot.reads_first());
    return true;
  }

  void on_due() {
    timer_set_ = false;
    dispatch();
  }

  void send(Slot& slot, bool reading) {
    slot.reading = reading;
    slot.found = 0;
    if (reading) {
      slot.client->dialect->get(slot, output_);
    } else {
      slot.client->dialect->set(slot, values_.value_of(slot.keys.front().view()), output_);
    }
    flush(*slot.client);
  }

  void flush(Client& client) {
    if (!output_.empty()) {
      client.stream->send(output_);
      output_.clear();
    }
  }

  void on_value(Query& query, std::string_view key, std::string_view value) override {
    ++static_cast<Slot&>(query).found;
    if (phase_ != Phase::opening && value != values_.value_of(key)) {
      fault(result_.wrong_values, 1, fmt::format("key {} has the wrong value", key));
    }
  }

  void on_done(Query& query, std::string_view error) override {
    auto& slot = static_cast<Slot&>(query);
    if (phase_ == Phase::opening) {
      --in_flight_;
      return;
    }
    if (!error.empty()) {
      fault(result_.errors, 1, error);
    } else if (!slot.reading) {
      source_.on_written(slot);
    } else if (slot.found < slot.keys.size() && !trial_.workload.removes_keys()) {
      fault(result_.misses, slot.keys.size() - slot.found, "a key was not found");
    }
    if (error.empty() && slot.reading && slot.kind != Query::Kind::get) {
      return rewriting_.push_back(&slot);
    }
    if (error.empty() && phase_ == Phase::measuring) {
      result_.operations += slot.keys.size();
      result_.latency.add(now_ - slot.intended);
      recent_.add(now_ - slot.intended);
    }
    --in_flight_;
    idle_.push_back(&slot);
  }

  void fault(std::uint64_t& counter, std::uint64_t count, std::string_view what) {
    if (result_.sound()) {
      result_.first_fault = what;
    }
    counter += count;
  }

  actors::EventLoop& loop_;
  const Target& target_;
  const KeySpace& keys_;
  const Trial& trial_;
  const DataSet values_;
  QuerySource source_;
  Progress progress_;

  std::deque<Client> clients_;
  std::deque<Slot> slots_;
  std::deque<Slot*> idle_;
  std::vector<Slot*> rewriting_;  ///< Have been read, and are to be written.
  std::string output_;
  std::uint64_t issued_ = 0;
  std::uint64_t in_flight_ = 0;
  bool timer_set_ = false;

  Phase phase_ = Phase::opening;
  Instant now_;
  Instant heard_;
  Instant load_began_;
  Instant began_;
  Instant interval_began_;
  Histogram recent_;
  std::uint64_t operations_before_ = 0;
  std::uint64_t errors_before_ = 0;
  Measurement result_;
  std::optional<EnergyMeter> energy_ = target_.energy;
  std::optional<Error> failure_;
};

void Client::on_bytes(std::string_view bytes) {
  runner.receive(*this, bytes);
}

void Client::on_error(const Error& error) {
  runner.fail(*this, error);
}

}  // namespace

Result<Measurement> run_trial(const Target& target, const KeySpace& keys, const Trial& trial) {
  if (const auto seconds = cpu_seconds_of(target.processes); !seconds) {
    return seconds.error();
  }
  // A loop of its own, so that no timer of this trial can run in the next.
  const auto loop = actors::EventLoop::create();
  if (!loop) {
    return loop.error();
  }
  return Runner(**loop, target, keys, trial).run();
}

}  // namespace fawn::tools::load
