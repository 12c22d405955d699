#pragma once

#include <deque>
#include <list>
#include <map>
#include <unordered_map>

#include "actors/client/client.hpp"

namespace fawn::actors {

/// Takes operations to a cluster: each to the front-end that owns its key, in batches of whatever
/// has gathered in a turn of the loop. Any front-end passes on any key, so while an owner is out of
/// reach, or the routes are old, requests are only slower.
///
/// A write is sent again only if it is known not to have been carried out.
class Dispatcher {
public:
  struct Options {
    std::vector<Address> seeds;
    std::string password;
    store::Duration timeout{};  ///< A connection that leaves a request open for longer is dropped.
  };

  Dispatcher(store::Executor& executor, Network& network, Options options);

  /// `done` is called by the deadline, never from inside this call, and not once the dispatcher is
  /// gone. An error means that nothing was changed, unless it is ErrorCode::unknown_outcome. An
  /// operation waits for the earlier writes to its key.
  void submit(Operation operation, store::Instant deadline, store::Callback<Outcome> done);

private:
  struct Link;
  struct Job;
  using JobRef = std::shared_ptr<Job>;
  using Deadlines = std::multimap<store::Instant, JobRef>;

  struct Job {
    Operation operation;
    Position position = 0;
    bool writes = false;
    /// Null once it is finished; queues drop it when they see that.
    store::Callback<Outcome> done;
    Deadlines::iterator deadline;
    bool leads = false;       ///< Its key's line waits for it.
    Link* sent_on = nullptr;  ///< Where it awaits its answer.
  };

  /// One operation of a batch that is on its way.
  struct Sent {
    JobRef job;  ///< Null once answered.
    std::size_t load_bytes = 0;
  };

  struct Link {
    Link(Dispatcher& parent, const Address& front_end);

    Address address;
    Client client;
    bool up = false;  ///< It has answered its last probe, and takes new jobs.
    bool seed = false;
    Epoch owns_in{};  ///< The latest routes that lead to it.
    Epoch epoch{};
    std::size_t value_bytes_max = 0;
    std::deque<JobRef> queue;
    std::size_t load_bytes = 0;  ///< What is in flight, counting the largest answer to each.
    std::optional<store::Instant> asking_since;  ///< While a probe is unanswered.
    store::Instant heard_at;
    store::Instant next_probe_at;
    store::Duration pause{};  ///< Grows with each failure in a row.
  };

  // dispatcher.cpp: the life of a job.
  void route(const JobRef& job);
  void route_all(const std::deque<JobRef>& jobs);
  void flush_soon();
  void flush();
  std::vector<Sent> take_batch(Link& link);
  void send(Link& link, std::vector<Sent> batch);
  JobRef settle(Link& link, Sent& sent);
  void on_outcome(Link& link, Sent& sent, Outcome outcome);
  void on_batch_failed(Link& link, std::vector<Sent>& batch, const Error& error);
  void finish(const JobRef& job, Result<Outcome> result);
  void advance_line(Position position);
  void wake_at(store::Instant time);
  void expire();

  // links.cpp: which front-ends there are, and which of them answer.
  Link& link_to(const Address& address);
  Link* choose(Position position);
  bool is_due(const Link& link) const;
  void probe(Link& link, const store::Callback<>& then = {});
  void seek();
  void give_up_if_hopeless(const Error& error);
  bool accept_cluster(const Link& link);
  Result<> on_routes(Link& link, const Routes& routes);
  void lose(Link& link, const Error& error);
  void suspend(Link& link);
  void pass_over(Link& link);
  void tend_links();

  store::Executor& executor_;
  Network& network_;
  Options options_;

  std::map<Address, Link> links_;
  ClusterId cluster_{};
  Epoch epoch_{};
  std::vector<std::pair<Position, Link*>> owners_;  ///< By the last position of each stretch.
  bool ever_answered_ = false;
  std::optional<Error> obstacle_;  ///< Why a link failed, until one comes up.

  Deadlines deadlines_;  ///< Every unfinished job.
  std::unordered_map<Position, std::list<JobRef>> lines_;
  std::deque<JobRef> unrouted_;
  bool flush_due_ = false;
  store::Instant wakes_at_ = store::Instant::max();
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
