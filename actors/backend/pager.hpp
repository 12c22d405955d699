#pragma once

#include <list>
#include <map>

#include "actors/backend/tallies.hpp"
#include "actors/context.hpp"
#include "actors/item/scan.hpp"

namespace fawn::actors {

/// Makes the pages of scans for the storage actor, each from one extract. An extract may miss a key
/// that is written meanwhile, so those writes are kept and laid over the page.
class Pager {
public:
  Pager(const NodeContext& node, store::Engine& engine) : node_(node), engine_(engine) {}

  /// `arc` is the member's range. The page goes to the member, which holds it back until all that
  /// it may show is committed.
  void start(const ActorRef<MemberMessage>& member, const Envelope& request, Arc arc);

  /// Every write to the store, in the turn in which it is made.
  void on_writes(std::span<const store::Write> writes) {
    for (Draft& draft : drafts_) {
      keep_writes(draft, writes);
    }
  }

private:
  struct Placed {
    Position position = 0;
    ScannedItem item;
  };

  struct Draft {
    ActorRef<MemberMessage> member;
    NodeId asker{};
    std::uint64_t id = 0;
    ScanRequest request;
    Arc slice;  ///< What the page will cover. It only ever shrinks.
    /// The newest write of each key since the reading began; no item for one that left nothing.
    std::map<std::pair<Position, std::string>, std::optional<ScannedItem>> written;
    std::size_t written_bytes = 0;
  };
  using Drafts = std::list<Draft>;

  store::WallTime now() const;
  void keep_writes(Draft& draft, std::span<const store::Write> writes) const;
  Result<ScanPage> page_of(Draft& draft, const store::Extract& extract) const;
  static void lay_writes_over(Draft& draft, std::vector<Placed>& items);
  static ScanPage cut(const Draft& draft, std::vector<Placed> items);
  void finish(Drafts::iterator draft, const Result<ScanPage>& page);

  const NodeContext& node_;
  store::Engine& engine_;
  Drafts drafts_;
  Tallies tallies_{node_, engine_};
  store::Lifetime lifetime_;
};

}  // namespace fawn::actors
