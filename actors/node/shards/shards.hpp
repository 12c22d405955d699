#pragma once

#include <atomic>
#include <map>

#include "actors/options.hpp"
#include "actors/ring/striping.hpp"

namespace fawn::actors {

/// The ways between the shards of a host. Shard 0 is *home*: it also runs the actors that there is
/// only one of. Whatever a task points to on another shard must last until the cores are halted.
class Shards {
public:
  using Done = store::Task;

  Shards(Cores& cores, const Limits& limits)
      : cores_(cores), limits_(limits), gauges_(cores.size()) {}

  unsigned size() const { return gauges_.size(); }
  Environment environment(unsigned shard) const { return cores_.environment(shard); }

  // On the thread of `from`, or of `shard`.

  void post(unsigned from, unsigned to, store::Task task) const {
    cores_.post(from, to, std::move(task));
  }
  /// As a link would, it drops the packet that `task` holds if too many wait for that shard.
  void post_packet(unsigned from, unsigned to, std::size_t bytes, store::Task task);
  /// The shard is running, and will say so again at `next`.
  void pulse(unsigned shard, store::Instant next) { gauges_[shard].due = next; }

  // At home.

  /// Calls `task` at home at once, and on each other shard soon.
  void on_each(std::function<void(unsigned shard)> task) const;
  /// The same, but each shard gives one answer, at any time. `done` gets them in a later task.
  template <class Answer>
  void gather(std::function<void(unsigned shard, std::function<void(Answer)>)> ask,
              std::function<void(std::vector<Answer>&)> done) const;
  /// The same with no answers.
  void await(std::function<void(unsigned shard, Done)> ask, Done done) const;

  /// Whether every shard was running at this time, or need not have been.
  bool were_running(store::Instant at) const;

  void note_layout(NodeId backend, const StoreLayout& layout) { layouts_[backend] = layout; }
  /// As in to_frontend::NewView.
  unsigned shard_of(const Range& range) const;

private:
  struct alignas(64) Gauge {
    std::atomic<std::size_t> packet_bytes{0};  ///< That wait for it.
    std::atomic<store::Instant> due{store::Instant::max()};
  };

  Cores& cores_;
  const Limits& limits_;
  std::vector<Gauge> gauges_;
  std::map<NodeId, StoreLayout> layouts_;
};

template <class Answer>
void Shards::gather(std::function<void(unsigned, std::function<void(Answer)>)> ask,
                    std::function<void(std::vector<Answer>&)> done) const {
  struct Gathering {
    std::vector<Answer> answers;
    std::function<void(std::vector<Answer>&)> done;
    unsigned left = 0;
  };
  const auto all =
      std::make_shared<Gathering>(Gathering{std::vector<Answer>(size()), std::move(done), size()});
  on_each([this, all, ask = std::move(ask)](unsigned shard) {
    ask(shard, [this, all, shard](Answer answer) {
      post(shard, 0, [all, shard, answer = std::move(answer)] {
        all->answers[shard] = answer;
        if (--all->left == 0) {
          // Another thread may be the last to let go of `all`, and must find nothing of home's.
          std::exchange(all->done, nullptr)(all->answers);
        }
      });
    });
  });
}

}  // namespace fawn::actors
