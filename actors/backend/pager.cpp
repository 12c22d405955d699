#include "actors/backend/pager.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/scan.hpp"
#include "store/expiry.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t drafts_max = 16;

std::optional<ScannedItem> scanned(std::string_view key, std::string_view value,
                                   const store::Attributes& attributes, bool with_value,
                                   store::WallTime now) {
  if (store::has_expired(attributes, now)) {
    return std::nullopt;
  }
  return ScannedItem{std::string(key), std::string(with_value ? value : ""), attributes.flags,
                     attributes.expires_ms};
}

std::size_t size_in_page(const ScannedItem& item) {
  return item.key.size() + item.value.size();
}

/// A slice keeps its first position, so that a scan always moves on.
void end_before(Arc& slice, Position position) {
  slice.last = position == slice.first ? position : std::min(slice.last, position - 1);
}

}  // namespace

void Pager::start(const ActorRef<MemberMessage>& member, const Envelope& request, Arc arc,
                  double kept_share) {
  const auto scan = request.packet.message().getRange().getScan();
  const ScanRequest asked = decode(scan);
  if (std::ranges::any_of(drafts_, [&](const Draft& draft) {
        return draft.asker == request.from && draft.id == scan.getId();
      })) {
    return;  // The asker has lost patience, and still takes the first answer.
  }
  if (drafts_.size() >= drafts_max || !arc.contains(asked.cursor)) {
    return node_.send(request.from,
                      scan_refusal(request.packet, "the cluster is overloaded with scans"));
  }
  const Position width = std::min(arc.last - asked.cursor, slice_width(asked, kept_share));
  const auto draft = drafts_.insert(
      drafts_.end(),
      Draft{member, request.from, scan.getId(), asked, {asked.cursor, asked.cursor + width}});
  engine_.list(draft->slice,
               lifetime_.guard([this, draft](Result<std::vector<store::Entry>> listed) {
                 if (!listed) {
                   return finish(draft, Error{ErrorCode::unavailable, listed.error().message});
                 }
                 draft->entries = *std::move(listed);
                 fetch(draft, draft->request.bytes_max);
               }));
}

/// The part of the ring that is expected to fill one page.
Position Pager::slice_width(const ScanRequest& request, double kept_share) const {
  const store::EngineStats stats = engine_.stats();
  const auto keys = static_cast<double>(stats.keys);
  const double pages = std::clamp(static_cast<double>(stats.live_bytes) / request.bytes_max,
                                  keys / request.items_max, keys);
  return pages <= kept_share ? store::position_max
                             : static_cast<Position>(0x1p63 * kept_share / pages) * 2;
}

void Pager::keep_writes(Draft& draft, std::span<const store::Write> writes) const {
  for (const store::Write& write : writes) {
    if (!draft.slice.contains(write.position) || write.key.empty()) {
      continue;
    }
    std::optional<ScannedItem>& kept = draft.written[{write.position, std::string(write.key)}];
    draft.written_bytes -= kept ? size_in_page(*kept) : 0;
    kept = write.kind == store::Write::Kind::put
               ? scanned(write.key, write.value, write.attributes, draft.request.values,
                         store::WallTime(Milliseconds(node_.clock->earliest_ms())))
               : std::nullopt;
    draft.written_bytes += kept ? size_in_page(*kept) : 0;
  }
  // More than a page of them shortens the page, which bounds the memory.
  while (draft.written.size() > draft.request.items_max ||
         draft.written_bytes > draft.request.bytes_max) {
    const auto last = std::prev(draft.written.end());
    if (last->first.first == draft.slice.first) {
      break;
    }
    end_before(draft.slice, last->first.first);
    draft.written_bytes -= last->second ? size_in_page(*last->second) : 0;
    draft.written.erase(last);
  }
}

void Pager::fetch(Drafts::iterator draft, std::size_t bytes_limit) {
  std::vector<store::Entry>& entries = draft->entries;
  if (entries.size() > draft->request.items_max) {
    end_before(draft->slice, entries[draft->request.items_max].position);
  }
  entries.erase(std::ranges::upper_bound(entries, draft->slice.last, {}, &store::Entry::position),
                entries.end());
  engine_.fetch(entries, bytes_limit,
                lifetime_.guard([this, draft](std::span<const store::Found> found) {
                  on_fetched(draft, found);
                }));
}

/// A page ends before a record that was not read, so only one at the cursor is a failure.
void Pager::on_fetched(Drafts::iterator draft, std::span<const store::Found> found) {
  using FoundStatus = store::Found::Status;
  const auto unread = std::ranges::find_if(found, [](const store::Found& one) {
    return one.status != FoundStatus::hit && one.status != FoundStatus::miss;
  });
  if (unread != found.end()) {
    const Position position = draft->entries[unread - found.begin()].position;
    if (position != draft->slice.first) {
      end_before(draft->slice, position);
    } else if (unread->status == FoundStatus::too_large) {
      draft->slice.last = position;  // Keys that share a position must share a page.
      return fetch(draft, SIZE_MAX);
    } else if (unread->status == FoundStatus::damaged) {
      draft->member->send(to_member::Damaged{position});
      return finish(draft,
                    Error{ErrorCode::damaged,
                          fmt::format("the record at ring position {:016x} is damaged", position)});
    } else {
      return finish(draft, Error{ErrorCode::unavailable, node_.name + " cannot read its disk"});
    }
  }
  finish(draft, cut(*draft, merge(*draft, found)));
}

std::vector<Pager::Placed> Pager::merge(Draft& draft, std::span<const store::Found> found) const {
  const store::WallTime now = store::WallTime(Milliseconds(node_.clock->earliest_ms()));
  std::vector<Placed> items;
  items.reserve(found.size() + draft.written.size());
  for (std::size_t i = 0; i < found.size(); ++i) {
    const store::Found& one = found[i];
    const Position position = draft.entries[i].position;
    if (one.status != store::Found::Status::hit || !draft.slice.contains(position) ||
        (!draft.written.empty() && draft.written.contains({position, std::string(one.key)}))) {
      continue;
    }
    if (auto item = scanned(one.key, one.value, one.attributes, draft.request.values, now)) {
      items.push_back({position, *std::move(item)});
    }
  }
  const auto listed = std::ssize(items);
  for (auto& [place, item] : draft.written) {
    if (item && draft.slice.contains(place.first)) {
      items.push_back({place.first, *std::move(item)});
    }
  }
  std::inplace_merge(items.begin(), items.begin() + listed, items.end(),
                     [](const Placed& a, const Placed& b) { return a.position < b.position; });
  return items;
}

ScanPage Pager::cut(const Draft& draft, std::vector<Placed> items) {
  ScanPage page{draft.slice.last + 1};  // Wraps to 0 at the end of the ring.
  page.items.reserve(items.size());
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < items.size(); ++i) {
    bytes += size_in_page(items[i].item);
    const bool full = i >= draft.request.items_max || bytes > draft.request.bytes_max;
    if (full && i > 0 && items[i].position != items[i - 1].position) {
      page.cursor = items[i].position;
      break;
    }
    page.items.push_back(std::move(items[i].item));
  }
  return page;
}

void Pager::finish(Drafts::iterator draft, const Result<ScanPage>& page) {
  draft->member->send(to_member::CopyAnswer{draft->asker, page_packet(draft->id, page)});
  drafts_.erase(draft);
}

}  // namespace fawn::actors
