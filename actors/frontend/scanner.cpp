#include "actors/frontend/scanner.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/frontend/ring_count.hpp"
#include "actors/wire/scan.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t errands_max = 4096;
/// To the owner, perhaps through one other front-end.
constexpr unsigned scan_forwards_max = 2;

Error scan_obstacle(std::string cause) {
  return {ErrorCode::unavailable, std::move(cause)};
}

}  // namespace

void Scanner::on_packet(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isPage()) {
    return on_page(envelope.from, message.getPage());
  }
  const auto asked = message.getScan();
  const auto answer = [this, asker = envelope.from, id = asked.getId()](const auto& page) {
    node_.send(asker, page_packet(id, page));
  };
  if (asked.getForwards() == 0) {
    return scan(decode(asked), answer);
  }
  start({decode(asked), answer, asked.getForwards(),
         [this, asker = envelope.from, id = asked.getId()] {
           node_.send(asker, still_counting_packet(id));
         }});
}

void Scanner::scan(const ScanRequest& request, store::Callback<ScanPage> done) {
  if (!request.count || node_.release < streaming_release) {
    ScanRequest listing = request;
    listing.count = false;
    return start({listing, std::move(done)});
  }
  const auto count_range = [this](Position first, store::Callback<ScanPage> counted) {
    start({{.cursor = first, .count = true}, std::move(counted)});
  };
  count_ring(request.cursor, known_starts(), count_range, std::move(done));
}

std::vector<Position> Scanner::known_starts() const {
  std::vector<Position> starts;
  for (const Wedge& wedge : view_->wedges) {
    starts.push_back(wedge.last + 1);
  }
  for (const Range& range : view_->ranges) {
    starts.push_back(range.arc.first);
  }
  return starts;
}

void Scanner::start(Errand errand) {
  if (errands_.size() >= errands_max) {
    return node_.executor.post(lifetime_.guard([done = std::move(errand.done)] {
      done(scan_obstacle("the cluster is overloaded with scans"));
    }));
  }
  errand.deadline = deadline_of(errand);
  // A random id, so that a page for an earlier life of this node matches nothing.
  attempt_after(errands_.emplace(node_.random_request_id(), std::move(errand)).first, {});
}

/// A forwarded scan is handed back sooner, so that its origin learns the cause of a failure.
store::Instant Scanner::deadline_of(const Errand& errand) const {
  return node_.now() + node_.options.request_timeout / (errand.forwards + 1);
}

/// Does nothing if the errand has ended or moved on by then.
void Scanner::attempt_after(Errands::iterator errand, store::Duration delay) {
  const auto resume = [this, id = errand->first, timer = ++errand->second.timers] {
    const auto same = errands_.find(id);
    if (same != errands_.end() && same->second.timers == timer) {
      attempt(same);
    }
  };
  delay = std::min(delay, errand->second.deadline - node_.now());
  if (delay > store::Duration{}) {
    node_.executor.after(delay, lifetime_.guard(resume));
  } else {
    node_.executor.post(lifetime_.guard(resume));
  }
}

void Scanner::attempt(Errands::iterator errand) {
  Errand& state = errand->second;
  if (const NodeId silent = std::exchange(state.asked, NodeId::none); silent != NodeId::none) {
    ++state.timeouts;
    node_.doubt(silent);
  }
  if (node_.now() >= state.deadline) {
    return finish(errand, state.obstacle);
  }
  const Range* range = range_at(view_->ranges, state.request.cursor);
  if (range == nullptr) {
    return ask_owner(errand);
  }
  ask_member(errand, *range);
}

void Scanner::ask_member(Errands::iterator errand, const Range& range) {
  Errand& state = errand->second;
  std::vector<NodeId> members = range.serving();
  if (members.empty()) {
    return retry(errand, scan_obstacle("no node with a current copy of the range is up"));
  }
  std::erase_if(members, [&](NodeId member) { return state.damaged_at.contains(member); });
  if (members.empty()) {
    return finish(errand,
                  Error{ErrorCode::damaged,
                        fmt::format("the record at ring position {:016x} is damaged, and no "
                                    "serving replica can read it",
                                    state.request.cursor)});
  }
  // A member on this host first; then the tail, which has the fewest writes to wait for.
  std::ranges::reverse(members);
  std::stable_partition(members.begin(), members.end(),
                        [this](NodeId member) { return node_.router.is_local(member); });
  PacketBuilder builder;
  auto scan = builder.range(range.ref()).initScan();
  scan.setId(errand->first);
  encode(state.request, scan);
  ask(errand, members[state.requests % members.size()], builder.finish());
}

void Scanner::ask_owner(Errands::iterator errand) {
  const Errand& state = errand->second;
  const auto& wedges = view_->wedges;
  const auto is_other = [this](const Wedge& wedge) {
    return wedge.owner != NodeId::none && wedge.owner != node_.id;
  };
  auto wedge = std::ranges::lower_bound(wedges, state.request.cursor, {}, &Wedge::last);
  if (wedge == wedges.end() || !is_other(*wedge) || state.forwards >= scan_forwards_max) {
    return retry(errand, scan_obstacle("no front-end owns the range"));
  }
  if (state.timeouts % 2 == 1) {  // Only the link to the owner may be cut.
    const auto relay = std::ranges::find_if(
        wedges, [&](const Wedge& other) { return is_other(other) && other.owner != wedge->owner; });
    wedge = relay != wedges.end() ? relay : wedge;
  }
  PacketBuilder builder;
  auto scan = builder.message().initScan();
  scan.setId(errand->first);
  scan.setForwards(state.forwards + 1);
  encode(state.request, scan);
  ask(errand, wedge->owner, builder.finish());
}

void Scanner::ask(Errands::iterator errand, NodeId peer, const Packet& packet) {
  errand->second.asked = peer;
  errand->second.asked_member = packet.message().isRange();
  ++errand->second.requests;
  attempt_after(errand, node_.settings.silence() * (errand->second.timeouts + 1));
  node_.send(peer, packet);
}

void Scanner::retry(Errands::iterator errand, Error obstacle) {
  errand->second.asked = NodeId::none;
  errand->second.obstacle = std::move(obstacle);
  attempt_after(errand, std::min<store::Duration>(Milliseconds(errand->second.timers),
                                                  node_.settings.heartbeat));
}

void Scanner::on_page(NodeId from, schema::Page::Reader answer) {
  const auto errand = errands_.find(answer.getId());
  if (errand == errands_.end()) {
    return;
  }
  Errand& state = errand->second;
  if (is_still_counting(answer)) {
    return keep_waiting(errand);
  }
  Result<ScanPage> page = decode(answer);
  if (page) {
    return finish(errand, std::move(page));
  }
  if (from != state.asked) {
    return;
  }
  if (page.error().code == ErrorCode::damaged) {
    if (!state.asked_member) {
      return finish(errand, std::move(page));  // The owner has tried every replica.
    }
    state.damaged_at.insert(from);
  }
  retry(errand, scan_obstacle(page.error().message));
}

/// Whoever says that it is counting will answer, whether or not it was the last to be asked.
void Scanner::keep_waiting(Errands::iterator errand) {
  Errand& state = errand->second;
  state.deadline = deadline_of(state);
  attempt_after(errand, node_.settings.silence() * (state.timeouts + 1));
  if (state.still_counting) {
    state.still_counting();
  }
}

void Scanner::finish(Errands::iterator errand, Result<ScanPage> page) {
  const auto ended = errands_.extract(errand);
  ended.mapped().done(std::move(page));
}

}  // namespace fawn::actors
