#include "actors/runtime/threads.hpp"

#include <fmt/core.h>
#include <pthread.h>
#include <sched.h>

#include <atomic>
#include <deque>
#include <filesystem>
#include <fstream>
#include <latch>
#include <map>
#include <thread>

#include "store/fallible.hpp"

namespace fawn::actors {
namespace {

/// Nothing if the control group at `directory` has no quota. Either version's files will do.
std::optional<unsigned> quota_in(const std::filesystem::path& directory) {
  std::int64_t quota = 0;
  std::int64_t period = 0;
  if (!(std::ifstream(directory / "cpu.max") >> quota >> period)) {
    std::ifstream(directory / "cpu.cfs_quota_us") >> quota;
    std::ifstream(directory / "cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? std::optional<unsigned>((quota + period - 1) / period)
                                 : std::nullopt;
}

/// The network of a core that is not home.
class NamingNetwork final : public Network {
public:
  NamingNetwork(Network& inner, unsigned core) : inner_(inner), core_(core) {}

  Result<std::unique_ptr<Listener>> listen(const Address& address, Accept accept) override {
    return inner_.listen(address, std::move(accept));
  }

  std::unique_ptr<Stream> connect(const Address& address) override {
    std::unique_ptr<Stream> stream = inner_.connect(address);
    const char name = core_byte(core_);
    stream->send({&name, 1});
    return stream;
  }

private:
  Network& inner_;
  unsigned core_;
};

/// Takes a thread's lines for the log to the observer at home.
class Relay final : public Observer {
public:
  Relay(store::Executor& executor, store::Remote post_home, Observer& home)
      : executor_(executor), post_home_(std::move(post_home)), home_(home) {}

  void on_fatal(const Error& error) override {
    post_home_([&home = home_, error] { home.on_fatal(error); });
  }

  void on_log(Severity severity, std::string_view node, std::string_view text) override {
    post_home_([&home = home_, severity, node = std::string(node), text = std::string(text)] {
      home.on_log(severity, node, text);
    });
  }

  void on_refusals(std::string_view node, std::string_view text, std::uint64_t count) override {
    if (refusals_.empty()) {
      executor_.when_idle([this] {
        post_home_([&home = home_, refusals = std::exchange(refusals_, {})] {
          for (const auto& [line, times] : refusals) {
            home.on_refusals(line.first, line.second, times);
          }
        });
      });
    }
    refusals_[{std::string(node), std::string(text)}] += count;
  }

private:
  store::Executor& executor_;
  store::Remote post_home_;
  Observer& home_;
  std::map<std::pair<std::string, std::string>, std::uint64_t> refusals_;  ///< Of this turn.
};

class Threads final : public Cores {
public:
  Threads(EventLoop& home, ActorSystem& actors, Observer& observer,
          std::vector<std::unique_ptr<EventLoop>> loops)
      : home_{actors, home, home.disk(), home.network(), observer},
        stopped_(static_cast<std::ptrdiff_t>(loops.size()) + 1) {
    posts_.push_back({home, home.remote()});
    for (const auto& loop : loops) {
      posts_.push_back({*loop, loop->remote()});
    }
    for (Post& post : posts_) {
      post.outboxes.resize(posts_.size());
    }
    for (auto& loop : loops) {
      workers_.emplace_back(*this, workers_.size() + 1, std::move(loop));
    }
  }

  ~Threads() override {
    if (!*is_halted_) {
      Threads::halt([](unsigned /*core*/) {});
    }
  }

  unsigned size() const override { return posts_.size(); }

  Environment environment(unsigned core) override {
    if (core == 0) {
      return home_;
    }
    Worker& worker = workers_.at(core - 1);
    return {worker.actors, *worker.loop, worker.loop->disk(), worker.network, worker.relay};
  }

  /// What a turn has for one core goes together, and wakes it once at most.
  void post(unsigned from, unsigned to, store::Task task) override {
    Post& post = posts_[from];
    if (from == to) {
      return post.loop.post(unless_halted(std::move(task)));
    }
    if (post.addressees.empty()) {
      post.loop.when_idle(unless_halted([this, &post] { flush(post); }));
    }
    if (post.outboxes[to].empty()) {
      post.addressees.push_back(to);
    }
    post.outboxes[to].push_back(std::move(task));
  }

  Result<std::unique_ptr<Listener>> listen(const Address& address, Deal deal,
                                           Accept accept) override {
    const auto shared = std::make_shared<const Accept>(std::move(accept));
    const auto hand_out = [this, deal, shared](store::Descriptor socket, unsigned named) {
      const unsigned core = (deal == Deal::in_turn ? dealt_++ : named) % size();
      post(0, core,
           [this, core, deal, shared,
            socket = std::make_shared<store::Descriptor>(std::move(socket))] {
             (*shared)(core, posts_[core].loop.network().adopt(std::move(*socket),
                                                               deal == Deal::as_named));
           });
    };
    return posts_[0].loop.network().listen_for_sockets(address, deal == Deal::as_named, hand_out);
  }

  void halt(const std::function<void(unsigned)>& last) override {
    last_ = &last;
    *is_halted_ = true;
    for (std::size_t core = 1; core < posts_.size(); ++core) {
      posts_[core].remote([&loop = posts_[core].loop] { loop.stop(); });
    }
    stopped_.arrive_and_wait();
    last(0);
    for (Worker& worker : workers_) {
      worker.thread.join();
    }
  }

private:
  /// What one core has yet to send. Only that core touches it, but for `remote`.
  struct alignas(64) Post {
    EventLoop& loop;
    const store::Remote remote;
    std::vector<std::vector<store::Task>> outboxes;
    std::vector<unsigned> addressees;
  };

  struct Worker {
    Worker(Threads& all, unsigned core, std::unique_ptr<EventLoop> its_loop)
        : loop(std::move(its_loop)),
          network(loop->network(), core),
          relay(
              *loop, [&all, core](store::Task task) { all.post(core, 0, std::move(task)); },
              all.home_.observer),
          thread([this, &all, core] { run(all, core); }) {}

    void run(Threads& all, unsigned core) {
      pthread_setname_np(pthread_self(), fmt::format("fawn-shard-{}", core).c_str());
      loop->run();
      all.stopped_.arrive_and_wait();
      (*all.last_)(core);
      // The actors end in tasks on the loop, and must have ended before their system does.
      loop->stop();
      loop->run();
      loop.reset();
    }

    ActorSystem actors;
    std::unique_ptr<EventLoop> loop;
    NamingNetwork network;
    Relay relay;
    std::thread thread;
  };

  template <class Task>
  store::Task unless_halted(Task task) const {
    return [is_halted = is_halted_, task = std::move(task)] { *is_halted ? void() : task(); };
  }

  void flush(Post& post) {
    for (const unsigned to : post.addressees) {
      posts_[to].remote(unless_halted([tasks = std::exchange(post.outboxes[to], {})] {
        for (const store::Task& task : tasks) {
          task();
        }
      }));
    }
    post.addressees.clear();
  }

  Environment home_;
  /// Home's loop outlives this, and may still have tasks that ask.
  std::shared_ptr<std::atomic<bool>> is_halted_ = std::make_shared<std::atomic<bool>>(false);
  std::latch stopped_;
  const std::function<void(unsigned)>* last_ = nullptr;
  unsigned dealt_ = 0;
  std::vector<Post> posts_;
  std::deque<Worker> workers_;
};

}  // namespace

unsigned usable_cores() {
  cpu_set_t allowed;
  unsigned cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                       ? CPU_COUNT(&allowed)
                       : std::thread::hardware_concurrency();
  const std::filesystem::path mount = "/sys/fs/cgroup";
  std::ifstream groups("/proc/self/cgroup");
  // Each line is an id, the controllers and a path. Version 2 names no controller.
  for (std::string line; std::getline(groups, line);) {
    const std::size_t start = line.find(':') + 1;
    const std::size_t end = line.find(':', start);
    const std::string controllers = line.substr(start, end - start);
    if (end == std::string::npos ||
        (!controllers.empty() && ("," + controllers + ",").find(",cpu,") == std::string::npos)) {
      continue;
    }
    std::filesystem::path directory = mount / controllers;
    for (const auto& part : std::filesystem::path(line.substr(end + 1))) {
      directory /= part.relative_path();
      cores = std::min(cores, quota_in(directory).value_or(cores));
    }
  }
  return std::max(cores, 1U);
}

Result<std::unique_ptr<Cores>> start_threads(EventLoop& home, ActorSystem& actors,
                                             Observer& observer, unsigned count,
                                             store::IoMethod method) {
  std::vector<std::unique_ptr<EventLoop>> loops;
  while (loops.size() + 1 < count) {
    FAWN_LET_OR_RETURN(loop, EventLoop::create(method));
    loops.push_back(*std::move(loop));
  }
  return std::unique_ptr<Cores>(
      std::make_unique<Threads>(home, actors, observer, std::move(loops)));
}

}  // namespace fawn::actors
