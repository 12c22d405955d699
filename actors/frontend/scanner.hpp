#pragma once

#include <map>
#include <set>

#include "actors/context.hpp"
#include "actors/item/scan.hpp"

namespace fawn::actors {

/// Gets the pages of scans: from a serving member if this node knows the cursor's range, and
/// otherwise from the front-end that owns it. Reading changes nothing, so it simply asks again, and
/// takes the first page that comes. A count goes the same way, to several ranges at once.
class Scanner {
public:
  explicit Scanner(const NodeContext& node) : node_(node) {}

  /// As Service::scan().
  void scan(const ScanRequest& request, store::Callback<ScanPage> done);
  void on_view(std::shared_ptr<const View> view) { view_ = std::move(view); }
  /// A Scan from a client or another front-end, or a Page.
  void on_packet(const Envelope& envelope);

private:
  struct Errand {
    ScanRequest request;
    store::Callback<ScanPage> done;
    unsigned forwards = 0;                 ///< That brought it here.
    std::function<void()> still_counting;  ///< Tells the front-end that forwarded it, if any.
    store::Instant deadline;
    unsigned timers = 0;  ///< Only the latest counts.
    unsigned requests = 0;
    unsigned timeouts = 0;
    NodeId asked{};  ///< By the attempt under way, if any.
    bool asked_member = false;
    std::set<NodeId> damaged_at;
    Error obstacle{ErrorCode::unavailable, "the request timed out"};
  };
  using Errands = std::map<std::uint64_t, Errand>;

  /// Where ranges begin, as far as this node's view says.
  std::vector<Position> known_starts() const;
  void start(Errand errand);
  store::Instant deadline_of(const Errand& errand) const;
  void attempt(Errands::iterator errand);
  void attempt_after(Errands::iterator errand, store::Duration delay);
  void ask_member(Errands::iterator errand, const Range& range);
  void ask_owner(Errands::iterator errand);
  void ask(Errands::iterator errand, NodeId peer, const Packet& packet);
  void retry(Errands::iterator errand, Error obstacle);
  void on_page(NodeId from, schema::Page::Reader answer);
  void keep_waiting(Errands::iterator errand);
  void finish(Errands::iterator errand, Result<ScanPage> page);

  const NodeContext& node_;
  std::shared_ptr<const View> view_ = std::make_shared<View>();
  Errands errands_;
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
